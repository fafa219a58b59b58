"""Messages and progress on stderr: a bar on a terminal, plain periodic lines anywhere else."""

import os
import sys
import time
from typing import Any

from meshlod_tasks.terminal.text import duration, printable

_REDRAW_SECONDS = 0.2
_FIRST_LINE_SECONDS, _LONGEST_SILENCE = 2.0, 60.0


class Progress:
    def __init__(self, quiet: bool = False) -> None:
        self._quiet = quiet
        self._bar: Any = None
        self._active = False
        self._stage = self._ended = self._noun = ""
        self._started = self._next = 0.0
        self._count = self._work = self._groups = 0
        self._done_count = self._done_work = self._done_groups = self._failed = 0
        self.group_noun: str | None = None
        """What to call the groups that get written, if they mean anything to the user."""

    def note(self, text: str) -> None:
        if self._bar:
            self._bar.console.print(
                printable(text), markup=False, highlight=False, emoji=False, soft_wrap=True
            )
        elif not self._quiet:
            print(printable(text), file=sys.stderr, flush=True)

    def begin(self, stage: str, count: int, noun: str, work: int | None = None, groups: int = 0) -> None:
        """A stage of `count` things. `work` is what they weigh together, if they do not weigh the same."""
        self._stage, self._noun = f"{stage.capitalize():<8}", noun
        self._done_count = self._done_work = self._done_groups = self._failed = 0
        self._count, self._work, self._groups = count, count if work is None else work, groups
        self._active, self._started = not self._quiet, time.monotonic()
        self._next = self._started + _FIRST_LINE_SECONDS
        if self._active and sys.stderr.isatty() and os.environ.get("TERM") != "dumb":
            self._bar, self._next = _start_bar(self._stage), 0.0

    def advance(self, count: int, work: int | None = None, failed: int = 0) -> None:
        self._done_count += count
        self._done_work += count if work is None else work
        self._failed += failed

    def written(self) -> None:
        self._done_groups += 1

    def tick(self) -> None:
        now = time.monotonic()
        if not self._active or now < self._next:
            return
        elapsed = now - self._started
        share = self._done_work / self._work if self._work else self._done_groups / max(self._groups, 1)
        text = f"{self._counts()}, {duration(elapsed)}"
        if 0 < share < 1 and elapsed > (2 if share > 0.1 else 30):
            text += f", about {duration(elapsed * (1 - share) / share)} left"
        if self._bar:
            self._bar.update(self._bar.task_ids[0], completed=share, description=text, refresh=True)
            self._next = now + _REDRAW_SECONDS
        else:
            self.note(f"{self._stage} {int(100 * share):3d}%  {text}")
            self._next = now + min(max(elapsed / 4, _FIRST_LINE_SECONDS), _LONGEST_SILENCE)

    def end(self) -> None:
        """Also to be called when a run breaks off, to give the terminal back."""
        if self._bar:
            self._bar.stop()
        elif self._active and (self._done_count, self._done_groups) == (self._count, self._groups):
            elapsed = time.monotonic() - self._started
            if (
                self._stage != self._ended or elapsed > _FIRST_LINE_SECONDS
            ):  # One line for a stage of quick steps.
                self.note(f"{self._stage} 100%  {self._counts()}, {duration(elapsed)}")
            self._ended = self._stage
        self._bar, self._active = None, False

    def _counts(self) -> str:
        counts = [f"{self._done_count:,}/{self._count:,} {self._noun}"] if self._count else []
        if self._failed:
            counts.append(f"{self._failed:,} failed")
        if self._groups and (self.group_noun or not counts):
            counts.append(f"{self._done_groups:,}/{self._groups:,} {self.group_noun or 'groups'}")
        return ", ".join(counts)


def _start_bar(stage: str) -> Any:
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.SpinnerColumn(),
        progress.TextColumn(stage),
        progress.BarColumn(bar_width=16),
        progress.TaskProgressColumn(),
        progress.TextColumn("{task.description}", markup=False),
        console=Console(stderr=True),
        auto_refresh=False,
        transient=True,
        redirect_stdout=False,
    )
    bar.add_task("", total=1)
    bar.start()
    return bar
