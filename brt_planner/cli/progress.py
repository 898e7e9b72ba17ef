"""Progress bars on standard error, which appear only once the work has taken a while."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from tqdm import tqdm

from brt_planner.cli.options import say

if TYPE_CHECKING:
    from brt_planner.tree.growth.build import Progress


class _LogLines:
    """Takes what would redraw a terminal's line, and writes it as a line of its own."""

    def write(self, text: str) -> None:
        if text.strip():
            say(text.strip())


def bar(total: float, what: str, **style: Any) -> "tqdm[Any]":
    """Return a bar for `total` units of work. A log gets a line every few seconds instead."""
    if sys.stderr.isatty():
        style.update(delay=0.3)
    else:
        line = "{desc}: {percentage:.0f}% after {elapsed}{postfix}"
        style.update(delay=2.0, mininterval=5.0, bar_format=line, file=_LogLines())
    return tqdm(total=total, desc=what, leave=False, miniters=0, **style)


@contextmanager
def build_bar() -> Iterator[Callable[["Progress"], None]]:
    """Give the `progress` callback of a build."""
    with bar(1.0, "building", bar_format="{l_bar}{bar}| {elapsed}{postfix}") as shown:

        def show(step: "Progress") -> None:
            shown.set_postfix_str(step.note, refresh=False)
            shown.update(min(step.fraction, 1.0) - shown.n)

        yield show
