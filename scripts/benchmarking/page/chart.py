"""The chart at the top of the page."""

from contextlib import suppress

from matplotlib.figure import Figure

from benchmarking.outputs import PIXELS_NM
from benchmarking.page.figures import NOT_THERE
from benchmarking.page.tables import TIMES_IGNEOUS
from benchmarking.page.wording import number

_COLOURS = {"meshlod": "#1f6fb2", "igneous": "#8c8c8c"}


def draw(figures, path):
    times, loads = {}, {}
    for name in TIMES_IGNEOUS:
        with suppress(*NOT_THERE):
            times[name] = [figures(name, tool)["seconds"] for tool in _COLOURS]
    for pixel in PIXELS_NM:
        with suppress(*NOT_THERE):
            loads[f"{pixel} nm a pixel"] = [
                figures("cells", tool)["loaded"][str(pixel)] / 1e6 for tool in _COLOURS
            ]
    figure = Figure(figsize=(10, 3.4), layout="constrained")
    left, right = figure.subplots(1, 2)
    _bars(left, "Build time with two workers, seconds", times)
    _bars(right, "What the viewer loads of cells, MB", loads)
    figure.legend(*left.get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    figure.savefig(path, dpi=110)


def _bars(axes, title, pairs):
    for side, (tool, colour) in enumerate(_COLOURS.items()):
        places = [group + 0.42 * (side - 0.5) for group in range(len(pairs))]
        bars = axes.bar(places, [pair[side] for pair in pairs.values()], 0.39, color=colour, label=tool)
        axes.bar_label(bars, fmt=number, fontsize=8)
    axes.set(title=title, xticks=range(len(pairs)), xticklabels=list(pairs), yticks=[])
    axes.margins(y=0.1)
    axes.spines[["left", "top", "right"]].set_visible(False)
