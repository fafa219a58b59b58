"""The results as the page looks them up."""

from benchmarking.results import entries
from benchmarking.wording import OLDER
from benchmarking.workloads import WORKLOADS


class Figures:
    def __init__(self, results):
        self.results = results
        runs = [entry["measured"] for section, _, entry in entries(results) if section != "mesh-n-bone"]
        self._commit = max(runs, key=lambda run: run["time"])["commit"] if runs else None

    def entry(self, section, name):
        return self.results.get(section, {}).get(name, {})

    def measured(self, section, names=WORKLOADS):
        """(workload, entry) for those of `names` that the section has."""
        return [(name, entry) for name in names if (entry := self.entry(section, name))]

    def mark(self, *used):
        """A mark if any of these entries was measured with older code than the latest figures."""
        return OLDER if any(entry["measured"]["commit"] != self._commit for entry in used) else ""

    def title(self, name, entry):
        return f"`{name}`{self.mark(entry)}"
