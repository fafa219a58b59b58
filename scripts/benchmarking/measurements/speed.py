"""Whole commands beside igneous, and the first one after installing."""

import shutil

from benchmarking import outputs
from benchmarking.tools import WORKERS
from benchmarking.workloads import RUN_IGNEOUS


def first_build(bench):
    """What these compile is kept for the later measurements."""
    source = bench.workloads.folder("demo") / "vol"
    for label, tool, flags in (
        ("baseline", "baseline", []),
        ("default", "meshlod", []),
        ("compact", "meshlod", ["--detail", "compact"]),
    ):
        empty = bench.empty_place(f"{label} code")
        bench.build(label, source, *flags, tool=tool, variables={"NUMBA_CACHE_DIR": str(empty)})
        shutil.copytree(empty, bench.tools.compiled_code(tool), dirs_exist_ok=True)
    bench.tools.compile_the_rest()
    bench.build("again", source)


def turns(ours, theirs):
    """The tools alternate, so that a slow spell of the machine falls on both."""
    counts = {"meshlod": ours, "igneous": theirs}
    return [tool for turn in range(max(ours, theirs)) for tool, count in counts.items() if turn < count]


def beside_igneous(name, ours, theirs, bench):
    workload = bench.workloads.folder(name)
    for tool in turns(ours, theirs):
        if tool == "meshlod":
            bench.build(tool, workload / ("ply" if (workload / "ply").exists() else "vol"))
        else:
            _run_igneous(bench, workload, from_labels=name == "neuropil")
    for tool, dataset in (("meshlod", "output"), ("igneous", "output/mesh")):
        with bench.going_on(f"{tool}, sizes"):
            bench.add(tool, outputs.sizes(bench.place(tool) / dataset))


def _run_igneous(bench, workload, from_labels):
    place = bench.empty_place("igneous")
    # igneous writes into the volume that it is given, so it gets a copy.
    copy = shutil.copytree(workload / "vol", place / ("output" if from_labels else "input"))
    job = ["mesh", WORKERS, copy] if from_labels else ["merge", WORKERS, copy, place / "output"]
    bench.run("igneous", "igneous", [bench.tools.program("igneous", "python"), RUN_IGNEOUS, *job])
