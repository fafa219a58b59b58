"""Makes real processes fail at an exact moment: when they open, or rename onto, a matching path.

A rule has `event` (open or rename), `path` (a pattern), `do`, and optionally `after` (matches to let pass)
and `times`. Matches are counted across processes, by the size of the file `mark`.
"""

import errno
import json
import os
import re
import signal
import sys
import time

RULES = json.loads(os.environ.get("FAULTS", "[]"))


def strike(event, arguments):
    if event not in ("open", "os.rename"):
        return
    path = str(arguments[event == "os.rename"])
    for rule in RULES:
        if event.endswith(rule["event"]) and re.search(rule["path"], path):
            with open(rule["mark"], "ab", buffering=0) as mark:
                mark.write(b".")
                count = mark.tell() - rule.get("after", 0)
            if 0 < count <= rule.get("times", count):
                ACTIONS[rule["do"]]()


def fill_disk():
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


ACTIONS = {
    "count": lambda: None,
    "die": lambda: os.kill(os.getpid(), signal.SIGKILL),
    "hang": lambda: time.sleep(600),
    "fill the disk": fill_disk,
}
sys.addaudithook(strike)
