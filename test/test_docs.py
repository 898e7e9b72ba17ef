"""Runs the manual's examples.

Each page runs in an empty folder. Its `bash` and `python` blocks run in order, and a `yaml` block
that starts with `# NAME.yaml` becomes that file. Blocks marked `sh` or `text` are only shown.
"""

import os
import re
import shlex
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [*ROOT.glob("README.md"), *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)


def examples(page):
    return [
        (kind, textwrap.dedent(code))
        for kind, code in BLOCK.findall(page.read_text())
        if kind in ("bash", "python") or (kind == "yaml" and re.match(r" *# \S+\.yaml\n", code))
    ]


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda p: p.name)
@pytest.mark.slow
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("BRT_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)
    brt = f'brt() {{ {shlex.quote(sys.executable)} -m brt_planner "$@"; }}\n'
    names = {}
    for kind, code in examples(page):
        if kind == "yaml":
            Path(code.split()[1]).write_text(code)
        elif kind == "python":
            exec(compile(code, page.name, "exec"), names)
        else:
            command = ["bash", "-euo", "pipefail", "-c", brt + code]
            done = subprocess.run(command, capture_output=True, text=True, timeout=600)
            assert done.returncode == 0, f"{code}\n{done.stderr}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", BLOCK.sub("", page.read_text())):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text().lower())
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings], link
