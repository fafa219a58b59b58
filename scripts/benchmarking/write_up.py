"""Put results into docs/performance.md, between its markers, and draw its chart.

performance.json, beside the page, holds every figure that the page shows. A run replaces only the entries
that it measured, and the page's regions and the chart are then made from that file alone.
"""

from benchmarking import estimates, results, tables
from benchmarking.figures import Figures

REGIONS = (
    tables.speed,
    tables.sizes,
    tables.mesh_n_bone,
    tables.accuracy,
    tables.scale,
    tables.volumes,
    tables.stages,
    tables.serial,
    tables.small,
    tables.runs,
    estimates.million_segments,
    estimates.cubic_millimetre,
)


def filled(text, published):
    figures = Figures(published)
    for region in REGIONS:
        marker = f"<!-- {region.__name__} -->"
        parts = text.split(marker)
        if len(parts) != 3:
            raise ValueError(f"the page must hold {marker} twice, and holds it {len(parts) - 1} times")
        text = marker.join([parts[0], f"\n{region(figures)}\n", parts[2]])
    return text


def write_up(measured, page):
    from benchmarking import chart

    published = results.merged(results.load(page.with_suffix(".json")), measured)
    page.write_text(filled(page.read_text(encoding="utf-8"), published), encoding="utf-8")
    results.save(published, page.with_suffix(".json"))
    chart.draw(Figures(published), page.with_suffix(".png"))
