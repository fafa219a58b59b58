"""The page's tables of speed and scale. Each function fills the region of its name."""

from functools import partial

from benchmarking.page.figures import NOT_THERE, ONE_GB, Goal, goals, ratio, row
from benchmarking.page.wording import ABSENT, number, seconds, size, table
from benchmarking.tools import BASELINE

TIMES_IGNEOUS = {"neuropil": 5, "cells": 4.5, "fragments": 3, "giant": 5.2}
_CLIENT = Goal(most=300e6)


def speed(figures):
    rows = []
    for name, least in TIMES_IGNEOUS.items():
        try:
            ours, theirs = figures(name, "meshlod"), figures(name, "igneous")
        except NOT_THERE:
            rows.append([f"`{name}`", ABSENT, "", "", f"at least {least}", "", ""])
            continue
        _, times, goal = row("", partial(float, theirs["seconds"] / ours["seconds"]), goal=Goal(least))
        pairs = [
            " and ".join(show(run[key]) if key in run else ABSENT for run in (ours, theirs))
            for key, show in (("processor_seconds", seconds), ("stored", size))
        ]
        rows.append([f"`{name}`", _with_range(ours), _with_range(theirs), times, goal, *pairs])
    return table(["Workload", "meshlod", "igneous", "Times faster", "Goal", "Processor time", "Stored"], rows)


def _with_range(run):
    fastest, slowest = min(run["all_seconds"]), max(run["all_seconds"])
    return seconds(run["seconds"]) + (f" ({number(fastest)} to {number(slowest)})" * (fastest < slowest))


def first_build(figures):
    run = partial(figures, "first-build")

    def against_baseline(title, label):
        return row(title, lambda: ratio(run(label), run("baseline")), goal=Goal(most=0.55))

    return goals(
        [
            against_baseline(f"The first build, against `{BASELINE}`", "default"),
            against_baseline("The same with `--detail compact`, which needs other code", "compact"),
            row("A later build of the same volume", lambda: run("again")["seconds"], seconds),
        ]
    )


def client_bytes_a_segment(figures, step=""):
    few, many = (figures("dust", f"{name} {step}".strip()) for name in ("dust", "dust-x10"))
    added = figures("dust", "dust-x10")["built"] - figures("dust", "dust")["built"]
    return max(0, many["client"] - few["client"]) / added


def many_segments(figures):
    run = partial(figures, "dust")

    def client(title, step):
        peak = row(
            f"Client's peak, {title}", lambda: run(f"dust-x10 {step}".strip())["client"], size, _CLIENT
        )
        each = partial(client_bytes_a_segment, figures, step)
        return [peak, row("The same, for each segment more than `dust` has", each, size, Goal(most=200))]

    def largest():
        return max(run(f"dust-x10{step}")["largest_process"] for step in ("", " update", " verify", " link"))

    return goals(
        [
            row(
                f"`dust`, against `{BASELINE}`",
                lambda: ratio(run("dust"), run("baseline")),
                goal=Goal(most=0.5),
            ),
            row(
                "`dust-x10`, against `dust`", lambda: ratio(run("dust-x10"), run("dust")), goal=Goal(most=11)
            ),
            row(
                "An update of `dust-x10` with no change, against its build",
                lambda: ratio(run("dust-x10 update"), run("dust-x10")),
                goal=Goal(most=0.02),
            ),
            row("`verify` of `dust-x10`", lambda: run("dust-x10 verify")["seconds"], seconds),
            *client("building `dust-x10`", ""),
            *client("updating it with no change", "update"),
            *client("`verify`", "verify"),
            *client("`link`", "link"),
            row("Largest process of those four commands", largest, size, ONE_GB),
        ]
    )


def awkward_inputs(figures):
    tangle = partial(figures, "tangle")

    def requests():
        update = figures("s3", "update")
        kinds = ", ".join(f"{times:,} {kind}" for kind, times in sorted(update["requests"].items()))
        held = (
            f"{update['unchanged']:,} segments, {update['chunks']:,} chunks and {update['shards']:,} shards"
        )
        return sum(update["requests"].values()), f"{kinds}; for {held}"

    return goals(
        [
            row("`tangle-x10`, elapsed", lambda: tangle("build")["seconds"], seconds),
            row("Its largest process", lambda: tangle("build")["largest_process"], size, ONE_GB),
            row("Its busy cores, of two", lambda: tangle("build")["cores"]),
            row(
                "Cracks and other findings of `verify`",
                lambda: tangle("verify")["findings"],
                goal=Goal(most=0),
            ),
            row(
                "`slab` in chunks of whole slices, against cubes, in processor time",
                lambda: ratio(figures("chunks", "slices"), figures("chunks", "cubes"), "processor_seconds"),
                goal=Goal(most=1.5),
            ),
            row("Requests to S3 by an update of `dust` with no change", requests),
        ]
    )


def forecast(figures):
    def against_run(name, foreseen, real, show):
        expected = figures("supervoxels", f"{name} forecast")["forecast"][foreseen]
        return ratio({real: expected}, figures("supervoxels", name), real, show)

    quantities = (
        ("processor time", "processor_seconds", "processor_seconds", seconds),
        ("peak memory", "peak_memory_bytes", "all_processes", size),
        ("dataset", "dataset_bytes", "dataset_bytes", size),
        ("scratch space", "scratch_bytes", "scratch_bytes", size),
    )
    return goals(
        [
            row(f"`{name}`, {title}", partial(against_run, name, *how), goal=Goal(0.5, 2))
            for name in ("cutout", "supervoxels")
            for title, *how in quantities
        ]
    )


def runs(figures):
    names = {}
    for name, entry in figures.results.items():
        names.setdefault(tuple(entry["measured"][key] for key in ("time", "commit", "machine")), []).append(
            name
        )
    rows = []
    for (time, commit, machine), taken in names.items():
        timed = [
            run for name in taken for repeats in figures.results[name]["runs"].values() for run in repeats
        ]
        lost = sum(run["stolen"] * run["seconds"] for run in timed) / sum(run["seconds"] for run in timed)
        rows.append([time[:10], f"`{commit}`", machine, f"{lost:.0%}", ", ".join(taken)])
    return table(["Date", "Commit", "Machine", "Taken by the host", "Measurements"], rows)
