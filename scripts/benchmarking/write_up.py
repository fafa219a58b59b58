"""Put the results into docs/performance.md, between its markers, and draw its chart."""

import re

from matplotlib.figure import Figure

from benchmarking.measure import PIXELS_NM
from benchmarking.tools import WORKERS

COMPARED = ("cells", "giant", "specks")
SCALED = ("giant", "giant-x10", "specks", "specks-x10", "specks-x100")
_COLOURS = {"meshlod": "#1f6fb2", "igneous": "#8c8c8c", "mesh-n-bone": "#c9b58a"}


def write_up(results, docs):
    page = docs / "performance.md"
    text = page.read_text()
    for section in (machine, comparison, scale, stages, small):
        marker = f"<!-- {section.__name__} -->"
        before, _, after = re.split(marker, text)
        text = f"{before}{marker}\n{section(results)}\n{marker}{after}"
    page.write_text(text)
    chart(results["runs"]).savefig(docs / "performance.png", dpi=110)


def table(head, rows):
    return "\n".join("| " + " | ".join(row) + " |" for row in (head, ["---"] * len(head), *rows))


def machine(results):
    stolen = max(run["stolen"] for runs in results["runs"].values() for run in runs.values())
    return (
        f"{results['machine']} Its host took at most {stolen:.0%} of the processor time of a run shown here."
    )


def comparison(results):
    def row(title, workload, pick, scale, unit):
        values = [pick(results["runs"][workload][tool]) for tool in _COLOURS]
        shown = [f"{value / scale:.3g} {unit}" for value in values]
        return [f"`{workload}`, {title}", *shown, f"{min(values[1:]) / values[0]:.2f}"]

    rows = [row("time", workload, lambda run: run["seconds"], 1, "s") for workload in COMPARED]
    rows.append(row("largest process", "giant", lambda run: run["largest_process"], 1e9, "GB"))
    rows.append(row("stored", "cells", lambda run: run["stored"], 1e6, "MB"))
    for pixel in map(str, PIXELS_NM):
        rows.append(
            row(f"loaded at {pixel} nm a pixel", "cells", lambda run, at=pixel: run["loaded"][at], 1e6, "MB")
        )
    return table(["Measure", *_COLOURS, "Better peer / meshlod"], rows)


def scale(results):
    rows = []
    for workload in SCALED:
        run = results["runs"][workload]["meshlod"]
        counts = [
            f"{run['segments']:,}",
            f"{run['triangles'] / 1e6:.1f} M",
            f"{run['seconds']:.1f} s",
            f"{run['cores']:.1f}",
        ]
        memory = [f"{run[key] / 1e9:.2f} GB" for key in ("first_process", "largest_process", "all_processes")]
        rows.append([f"`{workload}`", *counts, *memory, str(run["files"])])
    head = [
        "Workload",
        "Segments",
        "Triangles",
        "Time",
        "Busy cores",
        "Client",
        "Largest process",
        "All processes",
    ]
    return table([*head, "Most files"], rows)


def stages(results):
    runs = {workload: results["runs"][workload]["meshlod"] for workload in COMPARED}
    names = sorted(runs["cells"]["stages"], key=runs["cells"]["stages"].get, reverse=True)
    rows = []
    for workload, run in runs.items():
        shares = [run["stages"].get(name, 0) / (run["seconds"] * WORKERS) for name in names]
        rows.append([f"`{workload}`", *(f"{share:.0%}" for share in (*shares, 1 - sum(shares)))])
    return table(["Workload", *names, "start-up, Dask and waiting"], rows)


def small(results):
    found = results["small"]
    rows = [
        [
            f"`build_pyramid` on {found['call_triangles']:,} triangles",
            f"{found['call_seconds'] * 1e3:.1f} ms",
        ],
        ["`meshlod --help`", f"{found['help_seconds']:.2f} s"],
    ]
    for kind, speeds in found["reading"].items():
        listed = ", ".join(f"{name} {speed / 1e6:.3g}" for name, speed in speeds.items())
        rows.append([f"Reading {kind} formats, million triangles a second", listed])
    return table(["Measure", "Result"], rows)


def chart(runs):
    figure = Figure(figsize=(9, 3.3), layout="constrained")
    times = {tool: [runs[workload][tool]["seconds"] for workload in COMPARED] for tool in _COLOURS}
    loads = {tool: [size / 1e6 for size in runs["cells"][tool]["loaded"].values()] for tool in _COLOURS}
    panels = [
        ("Build time on two cores, seconds", COMPARED, times),
        ("What the viewer loads of cells, MB", [f"{pixel} nm a pixel" for pixel in PIXELS_NM], loads),
    ]
    for axes, (title, groups, values) in zip(figure.subplots(1, 2), panels, strict=True):
        for place, (tool, colour) in enumerate(_COLOURS.items()):
            places = [group + 0.28 * (place - 1) for group in range(len(groups))]
            axes.bar_label(
                axes.bar(places, values[tool], 0.26, color=colour, label=tool), fmt="%.3g", fontsize=8
            )
        axes.set(title=title, xticks=range(len(groups)), xticklabels=groups, yticks=[])
        axes.spines[["left", "top", "right"]].set_visible(False)
    axes.legend(frameon=False)
    return figure
