"""Run and record commands. Each figure is saved at once, and a step that fails does not stop the others."""

import contextlib
import json
import shutil
import subprocess
import sys
import time
import traceback
from pathlib import Path

from benchmarking import outputs, results
from benchmarking.tools import WORKERS
from benchmarking.workloads import read_through

_MEASURE = Path(__file__).with_name("measure.py")


class Bench:
    """Below `folder` it keeps results.json, and the last run of each step in runs/MEASUREMENT/LABEL/."""

    def __init__(self, folder, tools, workloads, deadline):
        self.tools, self.workloads = tools, workloads
        self.failures = []
        self._folder, self._deadline = folder, deadline
        self._results = results.load(folder / "results.json")
        self._circumstances = results.circumstances()
        self._name, self._runs = "", {}

    def take(self, name, measurement):
        """Its figures replace all earlier ones of this name, so that no ratio mixes two runs."""
        self._name, self._runs = name, {}
        began = time.monotonic()
        with self.going_on("as a whole"):
            self.seconds_left()
            for workload in measurement.workloads:
                read_through(self.workloads.folder(workload))
            measurement.take(self)
        say(f"{name} took {time.monotonic() - began:.0f} s")

    def place(self, label):
        return self._folder / "runs" / self._name / label.replace(" ", "-")

    def empty_place(self, label):
        shutil.rmtree(place := self.place(label), ignore_errors=True)
        place.mkdir(parents=True)
        return place

    def build(self, label, source, *flags, into=None, tool="meshlod", **how):
        """Build into `place(label)/output`, or into another place. Gives the report; None if it failed."""
        place = self.empty_place(label)
        words = ["build", source, *flags, "--output", into or place / "output", "--workers", WORKERS]
        printed = self.command(label, *words, "--report", place / "report.json", "--json", tool=tool, **how)
        with self.going_on(label):
            if printed is not None:
                report = json.loads(printed)
                self.add(label, {key: report.get(key) for key in ("built", "unchanged", "forecast")})
                if (place / "output").exists():
                    self.add(label, outputs.file_sizes(place / "output"))
                return report
        return None

    def command(self, label, *words, tool="meshlod", **how):
        return self.run(label, tool, [self.tools.program(tool, "meshlod"), *words], **how)

    def run(self, label, tool, words, variables=None, compiles=False):
        """Time a command in `place(label)`, and give what it printed; None if it failed."""
        with self.going_on(label):
            (place := self.place(label)).mkdir(parents=True, exist_ok=True)
            code = self.tools.compiled_code(tool)
            before = set(code.rglob("*.loop"))
            measure = [sys.executable, "-P", _MEASURE, place, self.seconds_left(), *words]
            environment = self.tools.variables(tool) | (variables or {})
            run = json.loads(subprocess.check_output(list(map(str, measure)), env=environment))
            if status := run.pop("status"):
                self.seconds_left()
                said = "".join(
                    (place / name).read_text(errors="replace")[-1500:] for name in ("printed", "log")
                )
                raise RuntimeError(f"exit status {status}, in {place}:\n{said}")
            if not compiles and (compiled := set(code.rglob("*.loop")) - before):
                names = sorted(path.name.partition("-")[0] for path in compiled)
                say(f"{self._name}, {label}: its time includes compiling {', '.join(names)}")
                self.failures.append(f"{self._name}, {label} (it compiled code)")
            self._runs.setdefault(label, []).append(run)
            self._save()
            say(
                f"{self._name}, {label}: {run['seconds']:.1f} s on {run['cores']:.2f} cores; client "
                f"{run['client'] / 1e6:.0f} MB, largest process {run['largest_process'] / 1e6:.0f} MB"
            )
            return (place / "printed").read_text()
        return None

    def add(self, label, figures):
        """To every run of this label so far."""
        for run in self._runs[label]:
            run.update(figures)
        self._save()

    @contextlib.contextmanager
    def going_on(self, label):
        try:
            yield
        except Exception as error:
            self.failures.append(step := f"{self._name}, {label}")
            say(f"FAILED: {step}: {error if isinstance(error, RuntimeError) else traceback.format_exc()}")

    def seconds_left(self):
        if (left := self._deadline - time.monotonic()) <= 0:
            raise RuntimeError("the time that --minutes allows is up")
        return min(left, 24 * 3600)

    def _save(self):
        self._results[self._name] = {"measured": self._circumstances, "runs": self._runs}
        results.save(self._results, self._folder / "results.json")


def say(text):
    print(text, file=sys.stderr, flush=True)
