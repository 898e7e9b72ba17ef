"""What a page holds, read back from its file, and what Chromium makes of it."""

import base64
import json
import os
import re
import shutil
import subprocess
from dataclasses import dataclass

import numpy as np
import pytest
from PIL import Image


@dataclass
class Page:
    """Traces are found by the beginning of their name."""

    text: str
    data: dict

    def trace(self, name, figure="map"):
        return next(e for e in self.data[figure]["data"] if e.get("name", "").startswith(name))

    def points(self, name):
        return _points(self.trace(name))

    def curve(self, name):
        return _points(self.trace(name, "charts")).T

    def moving(self, name, time):
        frames = self.data["frames"][str(self.data["map"]["data"].index(self.trace(name)))]
        return _points(frames[np.abs(np.subtract(self.data["times"], time)).argmin()])


def page_data(path):
    text = path.read_text()
    return Page(text, json.loads(re.search(r'<script id="data"[^>]*>(.*?)</script>', text)[1]))


def in_chromium(path):
    """Return the document after its scripts have run with no network, and its pixels."""
    if not (browser := shutil.which("chromium")):
        pytest.skip("chromium is not installed")
    shot = path.with_suffix(".png")
    flags = ["--headless", "--enable-unsafe-swiftshader", "--host-resolver-rules=MAP * ~NOTFOUND"]
    flags += ["--window-size=1200,800", "--virtual-time-budget=3000", "--dump-dom"]
    flags += [f"--user-data-dir={path.parent / 'chromium'}", f"--screenshot={shot}"]
    flags += ["--no-sandbox"] * (os.geteuid() == 0)
    command = [browser, *flags, path.as_uri()]
    done = subprocess.run(command, check=True, capture_output=True, text=True, timeout=300)
    document = re.sub(r"<script.*?</script>", "", done.stdout, flags=re.DOTALL)
    return document, np.array(Image.open(shot).convert("RGB"), int)


def _points(trace):
    points = np.transpose([_numbers(trace[axis]) for axis in "xyz" if axis in trace])
    return points[np.isfinite(points).all(axis=1)]


def _numbers(values):
    if isinstance(values, dict):
        return np.frombuffer(base64.b64decode(values["bdata"]), values["dtype"]).astype(float)
    return np.array(values, float)
