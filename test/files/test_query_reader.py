import json

import pytest

from brt_planner.files.query_reader import read_queries
from brt_planner.problem.errors import InputError

QUERIES = [{"mean": [-1.5, 2], "cov": 0.05, "note": "é"}, {"mean": [3, 4], "cov": [1, 0]}]
CLEAN = "\n".join(json.dumps(query, ensure_ascii=False) for query in QUERIES)
FORMS = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "CRLF and blank lines": ("\r\n" + CLEAN.replace("\n", "\r\n \r\n") + "\r\n").encode(),
    "two marked files joined": CLEAN.replace("\n", "\n\ufeff").encode("utf-8-sig"),
    "comments": f"# starts\n{CLEAN}\n// end".encode(),
    "quoted exponent": CLEAN.replace("0.05", '"5e-2"').encode(),
    "last commas": CLEAN.replace("}", ",},").encode(),
    "one list": json.dumps(QUERIES, indent=2).encode(),
}


@pytest.mark.parametrize("form", FORMS)
def test_an_ordinary_file_gives_the_clean_queries(tmp_path, form):
    (tmp_path / "q").write_bytes(FORMS[form])
    first, second = (request.start for request in read_queries(tmp_path / "q", 2))
    assert (first.mean.tolist(), first.cov.tolist()) == ([-1.5, 2], [[0.05, 0], [0, 0.05]])
    assert (second.mean.tolist(), second.cov.tolist()) == ([3, 4], [[1, 0], [0, 0]])


BAD_LINES = [
    ('{"mean": [0, 0], "cov": 0,1}', "write decimals with a point"),
    ('{"mean": [0, 0]', "not valid JSON"),
    ('{"mean": [0, 0]}', "cov is missing"),
    ('{"mean": [0, 0], "cov": 1, "cov": 2}', "cov is repeated"),
    ('{"mean": [0, NaN], "cov": 1}', "mean must be finite"),
    ('{"mean": [0, true], "cov": 1}', "mean must be a number"),
    ('{"mean": [0, ' + "9" * 5000 + '], "cov": 1}', "mean must be finite"),
    ('{"mean": [0, 0, 0], "cov": 1}', "mean must have 2 numbers, not 3"),
    ('{"mean": [0, 0], "cov": [[1, 2], [2, 1]]}', "cov is not positive semidefinite"),
    ('{"mean": [0, 0], "cov": 1, "goal": [1, "x"]}', "goal must be a finite number"),
    ('{"mean": [0, 0], "cov": 1, "max_risk": [1]}', "max_risk must be a number"),
    ('{"mean": [0, 0], "cov": 1, "goal": [1], "goal": [2]}', "goal is repeated"),
    (
        '{"mean": [0, 0], "cov": 1, "tracks": {"positions": [], "velocities": [], '
        '"age": 1, "age": 2}}',
        "tracks.age must be a finite number, not 'a repeated key'",
    ),
    ("[1, 2]", "a query must be"),
    ("[" * 100_000, "nested too deeply"),
    (" " * 2**20 + "{}", "longer than the limit"),
]


@pytest.mark.parametrize(("line", "words"), BAD_LINES, ids=[words for _, words in BAD_LINES])
def test_a_bad_line_is_named_and_spoils_no_other(tmp_path, line, words):
    (tmp_path / "q").write_text(CLEAN.replace("\n", f"\n{line}\n"), encoding="utf-8")
    first, bad, last = read_queries(tmp_path / "q", 2)
    assert isinstance(bad, InputError)
    assert "line 2: " in str(bad)
    assert words in str(bad)
    assert (first.start.mean[0], last.start.mean[0]) == (-1.5, 3)


def test_a_misspelt_key_gets_one_warning_and_a_key_of_the_users_gets_none(tmp_path, caplog):
    line = '{"mean": [0, 0], "cov": 1, "max-risk": 1e-6, "Track": {}, "note": 1, "goal": [1]}\n'
    (tmp_path / "q").write_text(3 * line)
    assert [list(each.options) for each in read_queries(tmp_path / "q", 2)] == 3 * [["goal"]]
    assert [each.partition("the key ")[2] for each in caplog.messages] == [
        "'Track' is ignored. Did you mean tracks?",
        "'max-risk' is ignored. Did you mean max_risk?",
    ]
