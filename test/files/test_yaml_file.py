import codecs
import re
import tracemalloc

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from brt_planner.files.scenario_reader import load_scenario
from brt_planner.files.shipped import locate
from brt_planner.files.yaml_file import read_yaml
from brt_planner.problem.errors import InputError

CLEAN = "# Café, 5 m², „so“ …\n" + locate("rooms").read_text()

SAVED_AS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-le"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "Shift JIS": ("# 部屋、倉庫\n" + CLEAN).encode("shift_jis", "ignore"),
}
TYPED_AS = {
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "blank lines": CLEAN.replace("\n", "  \n\n"),
    "tabs": CLEAN.replace("\n  ", "\n\t").replace(": ", ":\t"),
    "no-break spaces": CLEAN.replace(" ", "\u00a0"),
    "document marks": f"---\n{CLEAN}...\n",
    "a pasted fence": f"```yaml\n{CLEAN}```\n",
    "exponents": CLEAN.replace("0.001", "1e-3").replace("jerk: 15", "jerk: 1.5E1"),
    "a count with a point": CLEAN.replace("horizon: 20", "horizon: 20.0"),
    "a leading zero": CLEAN.replace("horizon: 20", "horizon: 020"),
    "quoted numbers": re.sub(r"\d+\.\d+", r'"\g<0>"', CLEAN),
    "no zero before the point": CLEAN.replace(" 0.", " ."),
    "no spaces in lists": re.sub(r"(\d), ([\d])", r"\1,\2", CLEAN).replace(", 0", ",0"),
    "a mean grouped by axes": CLEAN.replace("[3, 3, 0, 0, 0, 0]", "[3,3, 0,0, 0,0]"),
    "anchors": CLEAN.replace("0.001, control: 0.001", "&eps 0.001, control: *eps"),
    "a merge": CLEAN.replace("risk: {state: 0.001,", "risk: {<<: {state: 0.001, control: 0.5},"),
    "an empty section": CLEAN + "tree:\n#  nodes: 5\n",
}
FORMS = {**SAVED_AS, **{name: text.encode() for name, text in TYPED_AS.items()}}


@pytest.mark.parametrize("form", FORMS)
def test_an_ordinary_file_is_the_clean_scenario(tmp_path, form):
    assert FORMS[form] != CLEAN.encode()
    path = tmp_path / "mes scènes" / "salle à manger.yaml"
    path.parent.mkdir()
    path.write_bytes(FORMS[form])
    assert load_scenario(path).fingerprint == load_scenario("rooms").fingerprint


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("horizon: 20\n\nhorizon: 30", "line 3: horizon is repeated from line 1"),
        ("limits: {jerk: 1, jerk: 2}", "limits.jerk is repeated"),
        ("vehicle_radius: 0,3", "vehicle_radius has a decimal comma in 0,3: write 0.3"),
        ("model: {dt: 0,1}", "model.dt has a decimal comma in 0,1: write 0.1"),
        ("model: {noise: [0,1, 0,1, 0,1]}", "model.noise has a decimal comma in 0,1"),
        ("limits: {jerk: [1,05]}", "limits.jerk has a decimal comma in 1,05"),
        ("obstacles: [circle: {center: [12,5, 7]}]", "center has a decimal comma in 12,5"),
        ("goal: {mean: [0, 0\nhorizon: 3", "line 2 is not valid YAML"),
        ("limits:\n    jerk: 1\n\tvelocity: 1", "indent with spaces"),
        ("# nothing\n", "the file is empty"),
        ("- 1", "must hold `key: value` lines"),
        ("horizon: 20\n---\nhorizon: 30", "more than one YAML document"),
        ("horizon: \x01", "not a YAML text file"),
        ("a: &a [*a]", "has no anchor that ends before it"),
        ("horizon: !!python/object/apply:os.getpid []", "horizon must be a number"),
    ],
)
def test_a_fault_in_the_text_is_named(tmp_path, text, words):
    (tmp_path / "a.yaml").write_text(text)
    with pytest.raises(InputError, match=re.escape(words)):
        load_scenario(tmp_path / "a.yaml")


TENFOLD = "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 10}]\n" for i in range(12))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a: " + "[" * 100_000, "nesting"),
        ("a: " + "[" * 17 + "]" * 17, "nesting is deeper than the limit of 16"),
        ("a0: &a0 1\n" + TENFOLD, "aliases included"),
        ("#" * 5_000_000, "larger than the limit of 4 MB"),
    ],
    ids=["endless nesting", "nesting", "aliases", "size"],
)
def test_past_a_limit_the_refusal_takes_little_memory(tmp_path, text, words):
    (tmp_path / "a.yaml").write_text(text)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=words):
            read_yaml(tmp_path / "a.yaml")
        assert tracemalloc.get_traced_memory()[1] < 8 * 2**20
    finally:
        tracemalloc.stop()


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(
    at=st.integers(0, len(CLEAN)),
    cut=st.integers(0, 8),
    put=st.binary(max_size=3) | st.text("[]{}:,-&*!|>'\"#?\n\t 019.e", max_size=4).map(str.encode),
)
def test_any_slip_of_the_hand_is_read_or_named(tmp_path_factory, at, cut, put):
    path = tmp_path_factory.getbasetemp() / "slip.yaml"
    path.write_bytes(CLEAN.encode()[:at] + put + CLEAN.encode()[at + cut :])
    try:
        assert load_scenario(path).system.axes in (2, 3)
    except InputError as error:
        assert str(error).startswith(str(path))
