"""The user's objects: neurons from supervoxels, an atlas with its hierarchy, and how atlases look."""

import json

from benchmarking import outputs
from benchmarking.workloads import describe

_ALLEN = "data/samples/nrrd/annotation_25_reoriented_2017.nrrd"
_ALLEN_REGIONS = "data/volumes/real/allen/structure_graph.json"
_ATLASES = {
    "tian": "data/samples/nifti/atlas-Tian_space-MNI152NLin6Asym_res-02_dseg.nii.gz",
    "aseg": "data/samples/mgz/aseg.mgz",
}


def supervoxels(bench):
    cutout, parts = (bench.workloads.folder(name) for name in ("cutout", "supervoxels"))
    for label, volume, flags in (
        ("cutout", cutout / "vol", []),
        ("supervoxels", parts / "vol", ["--mapping", parts / "mapping.csv"]),
    ):
        bench.build(f"{label} forecast", volume, *flags, "--dry-run")
        if not bench.build(label, volume, *flags):
            return
        with bench.going_on(f"{label}, sizes"):
            digest = outputs.digest_of_meshes(bench.place(label) / "output")
            bench.add(label, {"digest": digest} | describe(volume))
    edited = bench.empty_place("mapping") / "merged.csv"
    edited.write_text(with_one_merge((parts / "mapping.csv").read_text()))
    bench.build("merge", parts / "vol", "--mapping", edited, into=bench.place("supervoxels") / "output")


def with_one_merge(mapping):
    """Give one new id to the two objects that rank a tenth of the way down by count of supervoxels."""
    head, *lines = mapping.splitlines()
    rows, counts = [line.split(",") for line in lines], {}
    for _, whole in rows:
        counts[whole] = counts.get(whole, 0) + 1
    ranked = sorted(counts, key=lambda whole: (-counts[whole], whole))
    merged, new = ranked[len(ranked) // 10 :][:2], max(map(int, counts)) + 1
    return "\n".join([head, *(f"{part},{new if whole in merged else whole}" for part, whole in rows), ""])


def long_mapping(bench):
    volume = bench.workloads.folder("supervoxels") / "vol"
    box = ",".join(map(str, [0, 0, 0, *(side // 2 for side in describe(volume)["shape"])]))
    mapping = bench.workloads.folder("long-mapping") / "mapping.csv"
    bench.build("build", volume, "--mapping", mapping, "--box", box)


def allen(bench):
    atlas, flags = bench.workloads.shared(_ALLEN), ["--unit", "um"]
    flags += ["--table", bench.workloads.shared(_ALLEN_REGIONS)]
    bench.build("compact", atlas, *flags, "--detail", "compact")
    bench.build("labels", atlas, *flags)
    bench.build("parents", atlas, *flags, "--parents")


def looks(bench):
    pebbles, thick = (bench.workloads.folder(name) / "labels.nii.gz" for name in ("pebbles", "thick-pebbles"))
    for label, source, flags in (
        ("pebbles", pebbles, []),
        ("thick", thick, []),
        ("thick compact", thick, ["--detail", "compact", "--max-error", "2.5mm"]),
    ):
        _judged(bench, label, source, flags, "judge_looks.py", "judge", bench.place(label) / "output")
    for label, name in _ATLASES.items():
        source = bench.workloads.shared(name)
        _judged(bench, label, source, [], "judge_volume.py", bench.place(label) / "output", source)


def _judged(bench, label, source, flags, judge, *arguments):
    if report := bench.build(label, source, *flags):
        with bench.going_on(f"{label}, judging"):
            script = bench.workloads.shared(f"tools/{judge}")
            printed = bench.tools.run_python("judges", script, *arguments, timeout=bench.seconds_left())
            bench.add(label, json.loads(printed) | {"triangles": report["levels"][0]["triangles"]})
