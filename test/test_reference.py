import runpy
from pathlib import Path

SCRIPT = Path(__file__).parents[1] / "scripts" / "write-reference"


def test_the_generated_pages_are_current():
    for path, text in runpy.run_path(str(SCRIPT))["pages"]().items():
        assert path.read_text("utf-8") == text, f"run scripts/write-reference for {path.name}"
