"""Progress: a live line on a terminal, and plain lines now and then in a log."""

import os
import sys
import time
from typing import Any, Self

from fe2fft.cli._process import say

_LOG_INTERVAL = 15.0  # seconds between the lines about a step that is still going on


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.1f} s" if seconds < 10 else f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


class Progress:
    """Shows the load step, the Newton residual, the cells done and the time left, within a `with` block."""

    def __init__(self, steps: int, shown: bool = True) -> None:
        self._steps, self._done = steps, 0
        self._shown = shown
        self._newton = self._cells = ""
        self._part = 0.0  # an estimate of how much of the present step is done
        self._logged = time.monotonic()
        self._start: tuple[float, float] | None = None  # time and steps done, once compiling is over
        self._live: Any = None

    def __enter__(self) -> Self:
        if self._shown and sys.stdout.isatty() and os.environ.get("TERM") != "dumb":
            from rich.live import Live

            self._live = Live(get_renderable=self._render, refresh_per_second=4, transient=True)
            self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._live:
            self._live.stop()

    def newton(self, iteration: int, residual: float, part: float) -> None:
        """A Newton iteration has ended, and about `part` (0 to 1) of the step is done."""
        self._newton, self._part = f"Newton {iteration}, residual {residual:.1e}", part
        self._start = self._start or (time.monotonic(), self._done + part)
        self._log()

    def cells(self, done: int, total: int) -> None:
        self._cells = f"cells {done:,}/{total:,}"
        self._log()

    def step_done(self, line: str, restored: bool = False) -> None:
        self._done += 1
        self._newton, self._cells, self._part = "", "", 0.0
        self._logged = time.monotonic()
        if not restored:
            self._start = self._start or (self._logged, self._done)
        if self._shown:
            width = len(str(self._steps))
            left = f"  ({self._left()})" if self._left() and not self._live else ""
            say(
                f"step {self._done:{width}}/{self._steps}  "
                f"{line}{'  (from the checkpoint)' if restored else left}"
            )

    def _left(self) -> str:
        if self._start is None or self._done == self._steps:
            return ""
        elapsed, done = time.monotonic() - self._start[0], self._done + self._part
        if done <= self._start[1] or elapsed < 3:
            return ""
        return f"about {duration(elapsed / (done - self._start[1]) * (self._steps - done))} left"

    def _status(self) -> str:
        step = f"step {min(self._done + 1, self._steps)}/{self._steps}"
        return "  ".join(filter(None, [step, self._newton, self._cells, self._left()]))

    def _log(self) -> None:
        if self._shown and not self._live and time.monotonic() > self._logged + _LOG_INTERVAL:
            self._logged = time.monotonic()
            say(f"  ... {self._status()}")

    def _render(self) -> Any:
        from rich.progress_bar import ProgressBar
        from rich.table import Table
        from rich.text import Text

        done = self._done + self._part
        row = Table.grid(padding=(0, 1))
        row.add_row(ProgressBar(self._steps, done, width=14, pulse=not done), Text(self._status()))
        return row
