"""Progress on standard error, which appears only once the work has taken a while."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import count
from typing import TYPE_CHECKING, Any

from brt_planner.cli.output import say

if TYPE_CHECKING:
    from tqdm import tqdm

    from brt_planner.tree.growth.build import Progress

#: A set-up reports nothing for this many seconds.
_QUIET_SECONDS = 1.0
#: After that it reports each new task, and repeats the report at this interval.
_REMINDER_SECONDS = 3.0
_POLL_SECONDS = 0.1


class SettingUp:
    """A context for work of unknown length. A background thread reports that it is going on.

    Attributes:
        doing: What is being done, such as "reading scan.pcd". Change it as the work goes on.
        seconds: How long it took, once it has ended.
    """

    def __init__(self, doing: str) -> None:
        self.doing = doing
        self.seconds = 0.0
        self._said = ""
        self._ended = threading.Event()
        self._reporter = threading.Thread(target=self._report, daemon=True)

    def __enter__(self) -> "SettingUp":
        self._began = time.monotonic()
        # In a log the quiet time is CPU time, so that a busy machine adds no lines.
        self._clock = time.monotonic if sys.stderr.isatty() else time.process_time
        self._quiet_until = self._clock() + _QUIET_SECONDS
        self._reporter.start()
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        self._ended.set()
        self._reporter.join()
        self.seconds = time.monotonic() - self._began
        if self._said and kind is None:
            say(f"set up in {self.seconds:.1f} s")

    def _report(self) -> None:
        reminder = 0.0
        while not self._ended.wait(_POLL_SECONDS):
            seconds = time.monotonic() - self._began
            is_news = self.doing != self._said or seconds >= reminder
            if is_news and self._clock() >= self._quiet_until:
                self._said = self.doing
                reminder = seconds + _REMINDER_SECONDS
                say(f"{self._said}: {seconds:.0f} s so far")


class _LogLines:
    """A file for tqdm that writes each redraw of a bar as a line of its own."""

    def write(self, text: str) -> None:
        if text.strip():
            say(text.strip())


def bar(total: float, what: str, **style: Any) -> "tqdm[Any]":
    """Return a bar for `total` units of work. A log gets a line every few seconds instead."""
    from tqdm import tqdm

    if sys.stderr.isatty():
        style.update(delay=0.3)
    else:
        line = "{desc}: {percentage:.0f}% after {elapsed}{postfix}"
        style.update(delay=2.0, mininterval=5.0, bar_format=line, file=_LogLines())
    return tqdm(total=total, desc=what, leave=False, miniters=0, **style)


@contextmanager
def build_bar() -> Iterator[Callable[["Progress"], None]]:
    """Show a bar during a build, and yield the build's `progress` callback."""
    style = "{l_bar}{bar}| {elapsed}{postfix}"
    with bar(1.0, "building", bar_format=style) as shown, ExitStack() as setting_up:
        setting_up.enter_context(SettingUp("preparing the build"))
        calls = count()

        def show(step: "Progress") -> None:
            if next(calls):  # A build reports once before its set-up.
                setting_up.close()
                shown.set_postfix_str(step.note, refresh=False)
                shown.update(min(step.fraction, 1.0) - shown.n)

        yield show
