"""What the commands share in writing to a terminal or a file."""

import sys
from pathlib import Path


def say(text: str) -> None:
    """Tell the user something on standard error, apart from the results."""
    print(text, file=sys.stderr, flush=True)


def printable(text: str) -> str:
    """Blank out control characters, so that another program's text cannot steer the terminal."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def is_html(path: Path | str) -> bool:
    """Whether an output's name asks for a web page."""
    return Path(path).suffix.lower() in (".html", ".htm")
