import hashlib
import json
import signal
import subprocess
import sys
import tracemalloc
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from brt_planner.planning.planner import Planner
from brt_planner.problem.errors import BrtError, InputError, Refusal
from brt_planner.problem.gaussian import Gaussian
from brt_planner.tree.storage.container import VERSION, DamagedTree
from brt_planner.tree.storage.file import load_tree, save_tree

DATA = Path(__file__).parents[2] / "data"
FIXTURE = DATA / "format_1.brt"
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)


def read_as_documented(path):
    """The header and the floats, by docs/file-format.md alone."""
    line, body = path.read_bytes().split(b"\n", 1)
    _, _, length, text_size, count, checksum = line.split(b" ")
    assert hashlib.sha256(line[:-64] + body).hexdigest() == checksum.decode()
    assert len(body) == int(length)
    content = zlib.decompress(body)
    floats = np.frombuffer(content[int(text_size) :], "<f8", int(count))
    return json.loads(content[: int(text_size)]), floats.copy()


def write_as_documented(path, header, floats, declared=None):
    text = json.dumps(header).encode()
    body = zlib.compress(text + floats.tobytes(), 1)
    line = b"BRT-TREE 1 %d %d %d " % (len(body), len(text), declared or floats.size)
    path.write_bytes(line + hashlib.sha256(line + body).hexdigest().encode() + b"\n" + body)


def test_a_tree_comes_back_exactly_and_saves_to_the_same_bytes(rooms_tree, tmp_path):
    save_tree(rooms_tree, tmp_path / "first")
    loaded = load_tree(tmp_path / "first")
    assert loaded.scenario.fingerprint == rooms_tree.scenario.fingerprint
    assert loaded.recipe == rooms_tree.recipe
    for name in ("starts", "covered", "enclosed"):
        assert np.array_equal(getattr(loaded.coverage, name), getattr(rooms_tree.coverage, name))
    for old, new in zip(rooms_tree.nodes, loaded.nodes, strict=True):
        assert old.parent == new.parent
        for name in ("mean", "cov", "room"):
            assert np.array_equal(getattr(old, name), getattr(new, name))
        for name in ("K", "v", "mean"):
            assert np.array_equal(getattr(old.edge, name), getattr(new.edge, name))
    save_tree(loaded, tmp_path / "second")
    assert (tmp_path / "first").read_bytes() == (tmp_path / "second").read_bytes()


@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_a_tree_of_every_format_still_loads_and_plans(version, tmp_path):
    tree = load_tree(DATA / f"format_{version}.brt")
    if version == 1:
        assert tree.scenario.scene.occupancy.blocked.sum() == 6
        assert tree.scenario.estimator is not None
    else:
        assert tree.scenario.sites.tolist() == [[5, 1]]
        assert tree.scenario.tree.noise_scale == 1.3
        assert Planner(tree).way_home(Gaussian([5, 2, 0, 0, 0, 0], 1e-4)).nodes[-1] == 1
    assert Planner(tree).plan(Gaussian(tree.nodes[-1].mean, 1e-4)).nodes[-1] == 0
    save_tree(tree, tmp_path / "again")
    assert (tmp_path / "again").read_bytes().startswith(b"BRT-TREE %d " % version)


def test_the_documented_layout_is_the_real_one():
    header, floats = read_as_documented(FIXTURE)
    tree = load_tree(FIXTURE)
    assert header["parents"] == [node.parent for node in tree.nodes]
    root = 6 + 36 + 6
    assert np.array_equal(floats[root : root + 6], tree.nodes[1].mean)
    assert np.array_equal(floats[root + 42 :][: 20 * 12], tree.nodes[1].edge.K.ravel())


@seeded
@given(st.data())
def test_any_cut_or_changed_byte_is_refused(tmp_path_factory, data):
    good, path = FIXTURE.read_bytes(), tmp_path_factory.getbasetemp() / "damaged.brt"
    at = data.draw(st.integers(0, 110) | st.integers(0, len(good) - 1))
    path.write_bytes(good[:at])
    with pytest.raises(DamagedTree, match="cut short"):
        load_tree(path, verify=False)
    changed = good[at] ^ data.draw(st.integers(1, 255))
    path.write_bytes(good[:at] + bytes([changed]) + good[at + 1 :])
    with pytest.raises(InputError, match=r"damaged.brt: .*(altered|cut short|newer format|limit)"):
        load_tree(path, verify=False)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda good: good + b"\n", "altered"),
        (lambda good: good.replace(b"\n", b"\r\n"), "altered"),
        (lambda good: b"BRT-TREE 3 whatever comes next", "newer format 3"),
        (lambda good: b"horizon: 20\n", "not a tree file"),
    ],
)
def test_another_kind_of_file_is_refused_by_name(tmp_path, change, words):
    (tmp_path / "tree").write_bytes(change(FIXTURE.read_bytes()))
    with pytest.raises(InputError, match=words):
        load_tree(tmp_path / "tree")


def test_a_wrong_edge_under_a_right_checksum_is_refused(tmp_path):
    tree = load_tree(FIXTURE)
    wider = replace(tree.nodes[-1], cov=100 * tree.nodes[-1].cov)
    save_tree(replace(tree, nodes=(*tree.nodes[:-1], wider)), tmp_path / "tree")
    with pytest.raises(Refusal, match=f"tree: the edge of node {len(tree) - 1} fails"):
        load_tree(tmp_path / "tree")


@pytest.mark.parametrize(
    "change",
    [
        lambda header: header["parents"].__setitem__(1, 1),
        lambda header: header["parents"].__setitem__(1, None),
        lambda header: header["steps"].__setitem__(1, 10**15),
        lambda header: header["steps"].pop(),
        lambda header: header.pop("survey"),
        lambda header: header["recipe"].update(method="other"),
        lambda header: header["scenario"].update(map="elsewhere.yaml"),
        lambda header: header["scenario"]["map"].update(rows=99),
        lambda header: header["scenario"]["limits"].update(jerk=0.01),
    ],
)
def test_a_wrong_header_under_a_right_checksum_is_refused(tmp_path, change):
    header, floats = read_as_documented(FIXTURE)
    change(header)
    write_as_documented(tmp_path / "tree", header, floats)
    with pytest.raises((DamagedTree, Refusal)):
        load_tree(tmp_path / "tree")


@settings(seeded, max_examples=60)
@given(st.integers(0, 41) | st.integers(48, 489), st.sampled_from([np.nan, np.inf, -1e200, 1e9]))
def test_a_wild_number_in_a_belief_or_an_edge_is_refused(tmp_path_factory, at, value):
    header, floats = read_as_documented(FIXTURE)
    floats[at] = value
    path = tmp_path_factory.getbasetemp() / "wild.brt"
    write_as_documented(path, header, floats)
    with pytest.raises(BrtError):
        load_tree(path)


@pytest.mark.parametrize(("declared", "words"), [(10, "another size"), (10**9, "than the limit")])
def test_no_more_is_unpacked_than_is_declared_and_allowed(tmp_path, declared, words):
    header = {"padding": "x" * 400_000}
    write_as_documented(tmp_path / "tree", header, np.zeros(5_000_000), declared)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=words):
            load_tree(tmp_path / "tree")
        assert tracemalloc.get_traced_memory()[1] < 4 * 2**20
    finally:
        tracemalloc.stop()


SAVE_UNDER_A_SIZE_LIMIT = """
import resource, signal, sys
from brt_planner.files.atomic import write_atomically
signal.signal(signal.SIGXFSZ, getattr(signal, sys.argv[2]))
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))
write_atomically(sys.argv[1], [bytes(100_000)])
"""


@pytest.mark.parametrize("action", ["SIG_IGN", "SIG_DFL"], ids=["full disk", "killed"])
def test_a_save_that_stops_half_way_leaves_the_old_tree_whole(tmp_path, action):
    path = tmp_path / "tree"
    path.write_bytes(FIXTURE.read_bytes())
    command = [sys.executable, "-B", "-c", SAVE_UNDER_A_SIZE_LIMIT, path, action]
    done = subprocess.run(command, capture_output=True, text=True, cwd=DATA.parents[1])
    if action == "SIG_DFL":
        assert done.returncode == -signal.SIGXFSZ
    else:
        assert f"cannot write {path}: File too large" in done.stderr
        assert list(tmp_path.iterdir()) == [path]
    assert path.read_bytes() == FIXTURE.read_bytes()


def test_a_save_keeps_links_and_permissions_and_spares_folders(tmp_path):
    tree, real, link = load_tree(FIXTURE), tmp_path / "real", tmp_path / "link"
    real.touch(0o600)
    link.symlink_to(real)
    save_tree(tree, link)
    assert link.is_symlink()
    assert (len(load_tree(real)), real.stat().st_mode & 0o777) == (len(tree), 0o600)
    with pytest.raises(InputError, match="a folder"):
        save_tree(tree, tmp_path)
