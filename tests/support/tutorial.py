"""Follow a job's page: run its `sh` blocks in one shell, and give what each of them prints."""

import os
import re
import subprocess
import sys
from itertools import groupby
from pathlib import Path

PROJECT = Path(__file__).resolve().parents[2]
JOBS = [PROJECT / "docs" / f"{job}.md" for job in ("segmentation", "atlas", "meshes-and-masks")]
STEP = re.compile(r"^```sh\n(?P<commands>[^`]*)```\n\n```text\n(?P<output>(?s:.*?))^```\n", re.MULTILINE)
"""A block of commands, and the block after it that shows their stdout."""

_LONGEST_LINK = 100
_NEXT = "-- next step --"
# Times differ from run to run, and sizes, errors and counts of levels from one encoder to the next.
_MEASURED = re.compile(
    r"\d+ (h|min) \d+ (min|s)\b|(?<=up to )\d+|\d+ of(?= \d+ files)"
    r"|-?\d[\d,.e+-]* (m?s|[kM]?B|[num]m|triangles|levels?|fragments?|voxels?(?! of)|files)\b|\d+\.\d+"
)


def shell(script, folder):
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(["sh", "-ec", script], cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, f"{script}\n{done.stdout}{done.stderr}"
    return done.stdout


def follow(text, folder):
    """Links and the path of the clone are cut short, as the page shows them."""
    if not (folder / "scripts").exists():
        (folder / "scripts").symlink_to(PROJECT / "scripts")
    script = f"echo '{_NEXT}'\n".join(step["commands"] for step in STEP.finditer(text))
    printed = shell(script, folder).replace(str(folder.resolve()), "…")
    return re.sub(rf"(https://\S{{{_LONGEST_LINK}}})\S+", r"\1…", printed).split(f"{_NEXT}\n")


def stable_part(output):
    """The lines without their measurements. A table's rows of figures become one, since levels may vary."""
    lines = []
    for line in output.splitlines():
        # An extent's units stay, since they show whether the source's unit was applied.
        masked = re.sub(r"-?\d[\d.]*", "#", line) if "extent" in line.lower() else _MEASURED.sub("#", line)
        lines.append("#" if re.fullmatch(r"[\d,# ]+", masked) else " ".join(masked.split()))
    return [line for line, _ in groupby(lines)]
