"""Numbers and tables as the page shows them."""

ABSENT = "not measured"


def number(value):
    """To three significant figures, and never with an exponent."""
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if rounded >= 100 else f"{rounded:.10f}".rstrip("0").rstrip(".")


def with_unit(unit, scale=1):
    return lambda value: f"{number(value / scale)} {unit}"


def _in_largest_unit(units):
    def show(value):
        scale, unit = max((pair for pair in units if pair[0] <= value), default=units[0])
        return f"{number(value / scale)} {unit}".strip()

    return show


seconds = with_unit("s")
size = _in_largest_unit([(1, "B"), (1e3, "kB"), (1e6, "MB"), (1e9, "GB"), (1e12, "TB")])
count = _in_largest_unit([(1, ""), (1e6, "million"), (1e9, "billion"), (1e12, "trillion")])
duration = _in_largest_unit([(1, "s"), (60, "minutes"), (3600, "hours")])


def table(head, rows):
    return "\n".join("| " + " | ".join(row) + " |" for row in (head, ["---"] * len(head), *rows))
