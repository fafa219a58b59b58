"""The results as the page looks them up, and the rows that set a figure beside its goal."""

from typing import NamedTuple

from benchmarking.page.wording import ABSENT, number, seconds, table
from benchmarking.results import median_run

NOT_THERE = (KeyError, TypeError)
"""What working with a figure raises if its step failed or was not run."""


class Figures:
    def __init__(self, results):
        self.results = results

    def __call__(self, measurement, label):
        return median_run(self.results[measurement]["runs"][label])


class Goal(NamedTuple):
    least: float | None = None
    most: float | None = None

    def is_met(self, value):
        return (self.least is None or value >= self.least) and (self.most is None or value <= self.most)

    def wording(self, show):
        if self.least is not None and self.most is not None:
            return f"{show(self.least)} to {show(self.most)}"
        if self.most is None:
            return f"at least {show(self.least)}"
        return f"at most {show(self.most)}" if self.most else show(0)


ONE_GB = Goal(most=1e9)


def row(title, find, show=number, goal=None):
    """`find` gives the figure, or the figure and its working."""
    wanted = goal.wording(show) if goal else ""
    try:
        value, working = found if isinstance(found := find(), tuple) else (found, "")
        text = show(value) + (f" ({working})" if working else "")
        return [title, text, wanted + (", missed" if goal and not goal.is_met(value) else "")]
    except NOT_THERE:
        return [title, ABSENT, wanted]


def ratio(run, other, key="seconds", show=seconds):
    return run[key] / other[key], f"{show(run[key])} against {show(other[key])}"


def goals(rows):
    return table(["Measure", "Result", "Goal"], rows)
