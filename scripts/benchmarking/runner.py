"""Take the measurements. Each is saved at once, and one that fails does not stop the others."""

import contextlib
import json
import shutil
import subprocess
import sys
import traceback
from pathlib import Path

from benchmarking import outputs, results, workloads
from benchmarking.tools import PROJECT, WORKERS, Tools
from benchmarking.workloads import WORKLOADS

_TRIES_WHILE_COMPILING = 3


class Runner:
    """Below `folder` it keeps tools/, workloads/, results.json, and the last run in runs/WORKLOAD/TOOL/."""

    def __init__(self, folder, cutout):
        self.failures = []
        self._folder, self._cutout = folder, cutout
        self._tools = Tools(folder / "tools")
        self._results = results.load(folder / "results.json")
        self._measured = results.circumstances()
        self._built = {}
        (folder / "workloads").mkdir(parents=True, exist_ok=True)

    def prepare(self, names, tools):
        for tool in tools:
            _say(f"Installing {tool}")
            self._tools.load_once(tool)
        for name in names:
            _say(f"Preparing {name}")
            self._workload(name)

    def time(self, name, tools, repeats):
        workloads.read_through(self._workload(name))
        runs, failed = {}, set()
        for tool in workloads.turns(name, tools, repeats):
            if tool in failed:
                continue
            failed.add(tool)
            with self._going_on(f"{name}, {tool}"):
                runs.setdefault(tool, []).append(self._run_warm(name, tool))
                failed.remove(tool)
                medians = {tool: results.median_run(found) for tool, found in runs.items() if found}
                self._record(tool, name, medians[tool])
                if medians.keys() >= {"meshlod", "igneous"}:
                    self._record("comparison", name, {key: medians[key] for key in ("meshlod", "igneous")})
        if runs.get("meshlod") and "meshlod" not in failed:
            self._built[name] = runs["meshlod"][-1]

    def verify(self, name):
        """Check what meshlod has just built of the workload, if it has."""
        if name not in self._built:
            return
        scratch, source = self._scratch(name, "meshlod"), self._workload(name) / WORKLOADS[name].source
        with self._going_on(f"{name}, accuracy"):
            words = [self._tools.program("meshlod", "meshlod"), "verify", scratch / "output"]
            words += ["--sources", source, "--workers", str(WORKERS), "--json", "--quiet"]
            done = subprocess.run(words, env=self._tools.variables, capture_output=True, text=True)
            if not done.stdout:
                raise RuntimeError(done.stderr)
            (scratch / "verify.json").write_text(done.stdout)
            found = outputs.verified(json.loads(done.stdout))
            found["declared_error_nm"] = self._built[name].get("declared_error_nm")
            self._record("accuracy", name, found)
            _say(f"{name}, accuracy: {found}")
            if found["faults"]:
                raise RuntimeError(f"verify found faults: see {scratch / 'verify.json'}")

    def time_small_things(self):
        with self._going_on("small things"):
            scratch = _emptied(self._scratch("small", "meshlod"))
            script, many = Path(__file__).with_name("small.py"), self._workload("specks-x100") / "ply"
            printed = self._tools.run_python("meshlod", script, many, scratch, imports=PROJECT / "tests")
            self._record("small", "small", json.loads(printed))

    def _run_warm(self, name, tool):
        for _ in range(_TRIES_WHILE_COMPILING):
            compiled = self._tools.compiled_loops()
            run = self._run(name, tool)
            if self._tools.compiled_loops() == compiled:
                return run
            _say("  That run compiled code, so it does not count.")
        raise RuntimeError("meshlod compiles code in every run")

    def _run(self, name, tool):
        scratch, workload = _emptied(self._scratch(name, tool)), self._workload(name)
        words, dataset = self._tools.build_command(tool, name, workload, scratch)
        measure = [sys.executable, "-P", Path(__file__).with_name("measure.py"), scratch, *map(str, words)]
        run = json.loads(subprocess.check_output(measure, env=self._tools.variables))
        if status := run.pop("status"):
            ending = (scratch / "log").read_text(errors="replace")[-2000:]
            raise RuntimeError(f"exit status {status}. {scratch / 'log'} ends:\n{ending}")
        _say(
            f"{name}, {tool}: {run['seconds']:.1f} s, {run['processor_seconds']:.1f} processor s, "
            f"{run['all_processes'] / 1e9:.2f} GB, {run['stolen']:.0%} taken by the host"
        )
        with self._going_on(f"{name}, {tool}, sizes"):
            run |= workloads.describe(name, workload) | outputs.file_sizes(tool, dataset)
            if tool == "meshlod":
                run |= outputs.reported(scratch / "report.json", run["seconds"])
            run |= outputs.sizes(dataset)
        return run

    def _workload(self, name):
        return workloads.make(name, self._folder / "workloads", self._cutout, self._tools)

    def _scratch(self, name, tool):
        return self._folder / "runs" / name / tool

    def _record(self, section, name, figures):
        self._results.setdefault(section, {})[name] = figures | {"measured": self._measured}
        results.save(self._results, self._folder / "results.json")

    @contextlib.contextmanager
    def _going_on(self, step):
        try:
            yield
        except Exception as error:
            self.failures.append(step)
            _say(f"FAILED: {step}: {error if isinstance(error, RuntimeError) else traceback.format_exc()}")


def _emptied(folder):
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    return folder


def _say(text):
    print(text, file=sys.stderr, flush=True)
