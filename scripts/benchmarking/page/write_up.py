"""Put results into docs/performance.md, between its markers, and into performance.json and .png beside it."""

from benchmarking import results
from benchmarking.page import estimates, object_tables, tables
from benchmarking.page.figures import Figures

REGIONS = (
    tables.speed,
    tables.first_build,
    tables.many_segments,
    tables.awkward_inputs,
    tables.forecast,
    object_tables.objects,
    object_tables.looks,
    estimates.cubic_millimetre,
    tables.runs,
)


def filled(text, measured):
    for region in REGIONS:
        marker = f"<!-- {region.__name__} -->"
        parts = text.split(marker)
        if len(parts) != 3:
            raise ValueError(f"the page must hold {marker} twice, and holds it {len(parts) - 1} times")
        text = marker.join([parts[0], f"\n{region(Figures(measured))}\n", parts[2]])
    return text


def write_up(measured, page):
    """Whatever the page showed before is replaced, so that no figure outlives its code unnoticed."""
    from benchmarking.page import chart

    page.write_text(filled(page.read_text(encoding="utf-8"), measured), encoding="utf-8")
    results.save(measured, page.with_suffix(".json"))
    chart.draw(Figures(measured), page.with_suffix(".png"))
