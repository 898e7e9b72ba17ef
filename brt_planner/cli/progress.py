"""Progress bars on standard error, which appear only once the work has taken a while."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from tqdm import tqdm

if TYPE_CHECKING:
    from brt_planner.tree.build import Progress


def bar(total: float, what: str, **style: Any) -> "tqdm[Any]":
    """Return a bar for `total` units of work. In a log file it is redrawn rarely."""
    live = sys.stderr.isatty()
    pace = {"delay": 0.3, "mininterval": 0.1} if live else {"delay": 2.0, "mininterval": 5.0}
    return tqdm(total=total, desc=what, leave=not live, miniters=0, **{**pace, **style})


@contextmanager
def build_bar() -> Iterator[Callable[["Progress"], None]]:
    """Give the `progress` callback of a build."""
    with bar(1.0, "building", bar_format="{l_bar}{bar}| {elapsed}{postfix}") as shown:

        def show(step: "Progress") -> None:
            shown.set_postfix_str(step.note, refresh=False)
            shown.update(min(step.fraction, 1.0) - shown.n)

        yield show
