"""The chart at the top of the page."""

from matplotlib.figure import Figure

from benchmarking.outputs import PIXELS_NM
from benchmarking.tables import COMPARED
from benchmarking.wording import number

_COLOURS = {"meshlod": "#1f6fb2", "igneous": "#8c8c8c", "mesh-n-bone": "#c9b58a"}
_PAIR = ("meshlod", "igneous")


def draw(figures, path):
    figure = Figure(figsize=(10, 3.4), layout="constrained")
    left, right = figure.subplots(1, 2)

    pairs = figures.measured("comparison", COMPARED)
    times = {tool: [pair[tool]["seconds"] for _, pair in pairs] for tool in _PAIR}
    _bars(
        left,
        "Build time with two workers, seconds",
        [name + figures.mark(pair) for name, pair in pairs],
        times,
    )

    # Sizes do not depend on the machine, so mesh-n-bone's may come from another run.
    cells = figures.entry("comparison", "cells")
    runs = {tool: cells.get(tool, {}) for tool in _PAIR} | {
        "mesh-n-bone": figures.entry("mesh-n-bone", "cells")
    }
    loads = {
        tool: [run["loaded"][str(pixel)] / 1e6 for pixel in PIXELS_NM]
        for tool, run in runs.items()
        if "loaded" in run
    }
    title = f"What the viewer loads of cells{figures.mark(cells) if cells else ''}, MB"
    _bars(right, title, [f"{pixel} nm a pixel" for pixel in PIXELS_NM], loads)

    handles, tools = (right if loads else left).get_legend_handles_labels()
    figure.legend(handles, tools, loc="outside lower center", ncols=len(_COLOURS), frameon=False)
    figure.savefig(path, dpi=110)


def _bars(axes, title, groups, values):
    width = 0.84 / max(len(values), 1)
    for place, (tool, heights) in enumerate(values.items()):
        places = [group + width * (place - (len(values) - 1) / 2) for group in range(len(groups))]
        bars = axes.bar(places, heights, 0.93 * width, color=_COLOURS[tool], label=tool)
        axes.bar_label(bars, fmt=number, fontsize=8)
    axes.set(title=title, xticks=range(len(groups)), xticklabels=groups, yticks=[])
    axes.margins(y=0.1)
    axes.spines[["left", "top", "right"]].set_visible(False)
