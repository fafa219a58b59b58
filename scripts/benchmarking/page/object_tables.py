"""The page's tables of the user's objects and of looks. Each function fills the region of its name."""

from functools import partial

from benchmarking.page.figures import ONE_GB, Goal, goals, ratio, row
from benchmarking.page.wording import count, seconds, size, with_unit

_degrees, _millimetres = with_unit("degrees"), with_unit("mm")
_percent_off = "{}% off".format


def objects(figures):
    run, allen = partial(figures, "supervoxels"), partial(figures, "allen")

    def merge():
        share, working = ratio(run("merge"), run("supervoxels"))
        return share, f"{working}; {run('merge')['built']:,} built"

    def long_mapping():
        build = figures("long-mapping", "build")
        return build["largest_process"], f"in {seconds(build['seconds'])}"

    return goals(
        [
            row(
                "`supervoxels` with `--mapping`, against `cutout`",
                lambda: ratio(run("supervoxels"), run("cutout")),
                goal=Goal(most=1.3),
            ),
            row(
                "Their meshes",
                lambda: run("supervoxels")["digest"] == run("cutout")["digest"],
                lambda same: "the same, byte for byte" if same else "different",
            ),
            row("An update after one merge, against the whole build", merge, goal=Goal(most=0.2)),
            row("Largest process with a mapping of 10 million rows", long_mapping, size, ONE_GB),
            row(
                "Allen atlas with `--parents`, against its labels alone",
                lambda: ratio(allen("parents"), allen("labels")),
                goal=Goal(most=4),
            ),
            row(
                "Allen atlas, smooth against compact",
                lambda: ratio(allen("labels"), allen("compact")),
                goal=Goal(most=2.5),
            ),
        ]
    )


def looks(figures):
    def judged(title, label, key, show, most):
        return row(title, lambda: figures("looks", label)[key], show, Goal(most=most))

    def crowded_edges():
        return sum(figures("looks", atlas)["non_manifold_edges"] for atlas in ("tian", "aseg"))

    def volume():
        shares = figures("looks", "aseg")["volume_over_voxel_count"]
        return round(100 * max(abs(share - 1) for share in shares), 1)

    thick_compact = "The same, compact with `--max-error 2.5mm`"
    return goals(
        [
            judged("Pebbles, shading", "pebbles", "shading_degrees", _degrees, 2.5),
            judged("Pebbles, distance", "pebbles", "distance_mm", _millimetres, 0.07),
            judged("Pebbles, stored", "pebbles", "bytes", size, 60e3),
            judged("Pebbles in thick sections, shading", "thick", "shading_degrees", _degrees, 6),
            judged(f"{thick_compact}, shading", "thick compact", "shading_degrees", _degrees, 7),
            judged(f"{thick_compact}, triangles", "thick compact", "triangles", count, 2000),
            judged("Tian atlas, facets", "tian", "facet_degrees", _degrees, 13),
            judged("Tian atlas, stored", "tian", "bytes", size, 90e3),
            judged("`aseg.mgz`, facets", "aseg", "facet_degrees", _degrees, 11.5),
            judged("`aseg.mgz`, stored", "aseg", "bytes", size, 3.5e6),
            row("Both, edges of more than two triangles", crowded_edges, count, Goal(most=0)),
            row("`aseg.mgz`, worst volume from 1,000 voxels up", volume, _percent_off, Goal(most=3)),
            row("`neuropil`, stored", lambda: figures("neuropil", "meshlod")["stored"], size, Goal(most=3e6)),
        ]
    )
