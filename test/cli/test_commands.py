import json
import signal
import subprocess
import sys
import threading
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from brt_planner.cli import progress
from brt_planner.cli.main import COMMANDS, main
from brt_planner.tree.storage.file import load_tree, save_tree

ROOT = Path(__file__).parents[2]
BRT = [sys.executable, "-m", "brt_planner"]
START = ["--mean", "12", "-8", "0", "0", "0", "0", "--cov", "0.1"]
IN_A_WALL = ["--mean", "8", "5", "0", "0", "0", "0", "--cov", "0.01"]
QUICK = ["--method", "paper", "--jobs", "1"]


@pytest.fixture
def brt(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*words):
        return main([str(word) for word in words]), *capsys.readouterr()

    return run


def strict_json(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


def test_help_loads_nothing_heavy():
    script = f"""
import contextlib, sys
from brt_planner.cli.main import main
for command in {[[], *([name] for name in COMMANDS)]}:
    with contextlib.suppress(SystemExit):
        main([*command, "--help"])
sys.exit(" ".join({{"numpy", "pydantic", "matplotlib", "rclpy"}} & set(sys.modules)) or 0)"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=ROOT)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.count("usage: brt") == len(COMMANDS) + 1


@pytest.mark.slow
def test_the_starter_scenario_builds_verifies_and_plans(brt):
    assert brt("init", "my scène.yaml")[0] == 0
    status, out, err = brt("build", "my scène.yaml", "-o", "new/tree", "--jobs", 1)
    assert (status, out) == (0, "")
    assert "sampled free starts" in err
    assert brt("verify", "new/tree")[1].startswith("ok: ")
    status, out, _ = brt("plan", "new/tree", "--mean", 11, 6, 0, 0, 0, 0, "--cov", 0.01)
    assert status == 0
    assert "whole-flight risk" in out


def test_a_plan_as_json_follows_the_dynamics_to_the_goal(brt, paper, paper_tree_file):
    words = ["--mean", "-1.2e1", "-.5", "-1E-3", "+2", "0", "-0", "--cov", "1e-1", "--json"]
    status, out, err = brt("plan", paper_tree_file, *words)
    result = strict_json(out)
    assert (status, err, result["status"], result["nodes"][-1]) == (0, "", "ok", 0)
    K, v, mean = (np.array(result[key]) for key in ("K", "v", "mean"))
    A, B, D = paper.system.A, paper.system.B, paper.system.D
    cov = 0.1 * np.eye(6)
    for gain in K:
        cov = (A + B @ gain) @ cov @ (A + B @ gain).T + D @ D.T
    assert mean[0].tolist() == [-12, -0.5, -0.001, 2, 0, 0]
    assert np.allclose(mean[1:], mean[:-1] @ A.T + v @ B.T)
    assert np.allclose(mean[-1], 0)
    assert np.allclose(result["final_cov"], cov)
    assert result["margins"]["obstacle"] is None
    assert result["margins"]["control"] >= 0 < result["seconds"]


def test_no_plan_is_status_1_and_a_bad_start_is_status_2(brt, rooms_tree_file):
    status, out, err = brt("plan", rooms_tree_file, *IN_A_WALL, "--json")
    result = strict_json(out)
    assert (status, result["status"], result["code"]) == (1, "no_plan", "start_blocked")
    assert "obstacles[0] (box)" in result["reason"]
    assert err == f"brt: {result['reason']}\n"
    status, out, _ = brt("plan", rooms_tree_file, *IN_A_WALL[:-1], "-1", "--json")
    assert (status, strict_json(out)["status"]) == (2, "invalid")


def test_each_query_in_a_file_gets_its_line_in_order(brt, rooms_tree_file):
    lines = [json.dumps({"mean": [x, 5, 0, 0, 0, 0], "cov": 0.01, "id": x}) for x in (5, 8, 4)]
    Path("q.jsonl").write_text("\n".join([lines[0], "{oops", "", *lines[1:]]), encoding="utf-16")
    status, out, _ = brt("plan", rooms_tree_file, "--queries", "q.jsonl")
    results = [strict_json(line) for line in out.splitlines()]
    assert status == 0
    assert [result["status"] for result in results] == ["ok", "invalid", "no_plan", "ok"]
    assert (results[0]["mean"][0][0], results[3]["mean"][0][0]) == (5, 4)
    assert "q.jsonl: line 2" in results[1]["reason"]


def test_export_prints_every_node(brt, paper_tree, paper_tree_file):
    nodes = strict_json(brt("export", paper_tree_file)[1])["nodes"]
    assert (nodes[0]["parent"], nodes[0]["K"], nodes[0]["v"]) == (None, [], [])
    for printed, node in zip(nodes, paper_tree.nodes, strict=True):
        assert (printed["mean"], printed["cov"]) == (node.mean.tolist(), node.cov.tolist())
        assert (printed["K"], printed["v"]) == (node.edge.K.tolist(), node.edge.v.tolist())
        assert printed["parent"] == node.parent


def test_verify_fails_a_cut_altered_or_uncertified_tree(brt, paper_tree, paper_tree_file):
    good = Path(paper_tree_file).read_bytes()
    Path("cut").write_bytes(good[:-1])
    Path("altered").write_bytes(good[:500] + bytes([good[500] ^ 1]) + good[501:])
    wider = replace(paper_tree.nodes[1], cov=100 * paper_tree.nodes[1].cov)
    save_tree(replace(paper_tree, nodes=(paper_tree.nodes[0], wider)), "wrong")
    for name, words in (("cut", "cut short"), ("altered", "was altered"), ("wrong", "node 1")):
        status, out, err = brt("verify", name)
        assert (status, out) == (1, "")
        assert words in err
        assert brt("plan", name, *START)[:2] == (1 if name == "wrong" else 2, "")


def test_simulate_prints_promised_beside_observed(brt, paper_tree_file):
    status, out, _ = brt("simulate", paper_tree_file, *START, "--flights", "2e3", "--json")
    result = strict_json(out)
    assert (status, result["flights"]) == (0, 2000)
    promise = result["promised"]["control_rate"]
    assert result["unclipped"]["control_rate"] == pytest.approx(promise, abs=0.02)
    assert result["clipped"] != result["unclipped"]
    table = brt("simulate", paper_tree_file, *START, "--flights", 100)[1].splitlines()
    assert table[1].split() == ["promised", "unclipped", "clipped"]


def test_simulate_flies_the_rigid_body(brt, rooms_tree_file):
    pytest.importorskip("mujoco")
    words = ["--mean", 4, 4, 0, 0, 0, 0, "--cov", 0.001, "--plant", "mujoco", "--flights", 2]
    status, out, _ = brt("simulate", rooms_tree_file, *words, "--json")
    assert status == 0
    assert strict_json(out)["mujoco"]["goal_miss"] < 0.5


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "required: COMMAND"),
        (["bild"], "invalid choice"),
        (["build", "paper"], "required: -o"),
        (["build", "nowhere.yaml", "-o", "t"], "nowhere.yaml: No such file"),
        (["build", "mine.yaml", "-o", "mine.yaml"], "would overwrite mine.yaml"),
        (["build", "paper", "-o", "."], "it is a folder"),
        (["build", "paper", "-o", "mine.yaml/t"], "cannot write mine.yaml/t"),
        (["build", "paper", "-o", "t", "--nodes", "-3"], "--nodes: must be from 1"),
        (["build", "paper", "-o", "t", "--jobs", "1.5"], "--jobs: must be a whole number"),
        (["init", "mine.yaml"], "exists already"),
        (["verify", "nothing"], "nothing: No such file"),
        (["export", "mine.yaml"], "not a tree file"),
        (["plan", "TREE"], "give the start"),
        (["plan", "TREE", *START, "--queries", "q"], "either --queries"),
        (["plan", "TREE", "--queries", "q"], "q: No such file"),
        (["plan", "TREE", "--mean", "1", "2", "3"], "--mean must have 6 numbers"),
        (["plan", "TREE", *START[:-1], "nan"], "--cov must be finite"),
        (["plan", "TREE", *START, "--time-budget", "0,5"], "decimal comma"),
        (["simulate", "TREE", *START, "--airframe", "a"], "needs --plant mujoco"),
        (["plot", "mine.yaml", "-o", "mine.yaml"], "must end in .png"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(brt, paper_tree_file, words, message):
    Path("mine.yaml").write_text("horizon: 20")
    status, out, err = brt(*(paper_tree_file if word == "TREE" else word for word in words))
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err
    assert Path("mine.yaml").read_text() == "horizon: 20"


def test_resume_extends_a_tree_and_refuses_another_recipe(brt):
    assert brt("build", "paper", "-o", "t", "--nodes", 3, "--seed", 5, *QUICK)[0] == 0
    assert brt("build", "paper", "-o", "t", "--nodes", 6, "--resume", "--jobs", 1)[0] == 0
    assert brt("build", "paper", "-o", "straight", "--nodes", 6, "--seed", 5, *QUICK)[0] == 0
    assert "built with --seed 5" in brt("build", "paper", "-o", "t", "--resume", "--seed", 1)[2]
    assert "another scenario" in brt("build", "rooms", "-o", "t", "--resume")[2]
    assert Path("t").read_bytes() == Path("straight").read_bytes()


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL], ids=["terminated", "killed"])
@pytest.mark.slow
def test_a_stopped_build_keeps_the_old_tree_and_its_own_nodes(brt, paper_tree_file, number):
    old, checkpoint = Path(paper_tree_file).read_bytes(), Path("t.partial")
    Path("t").write_bytes(old)
    words = ["build", "paper", "-o", Path("t").resolve(), "--nodes", "50000", *QUICK]
    with subprocess.Popen([*BRT, *words], stderr=subprocess.PIPE, text=True, cwd=ROOT) as build:
        deadline = time.monotonic() + 120
        while not checkpoint.exists() and build.poll() is None and time.monotonic() < deadline:
            time.sleep(0.05)
        build.send_signal(number)
        err = build.communicate()[1]
    if number == signal.SIGTERM:
        assert build.returncode == 143
        assert "--resume" in err
        assert "Traceback" not in err
    assert Path("t").read_bytes() == old
    kept = load_tree(checkpoint)
    assert brt("build", "paper", "-o", "t", "--resume", "--nodes", len(kept) + 2)[0] == 0
    assert np.array_equal(load_tree("t").nodes[len(kept) - 1].cov, kept.nodes[-1].cov)
    assert not checkpoint.exists()


def test_a_closed_pipe_ends_a_command_quietly(rooms_tree_file):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*BRT, "export", rooms_tree_file], cwd=ROOT, **pipes) as export:
        export.stdout.close()
        assert export.stderr.read() == b""
    assert export.returncode == 141


def test_a_scenario_is_planned_on_with_a_goal_waypoints_an_error_and_a_budget(brt):
    start = ["--mean", 12, 3, 0, 0, 0, 0, "--cov", 0.002]
    flags = ["--goal", 14, 12, "--waypoints", 10, 5, 10, 9, "--waypoint", 11, 11, 1.5]
    flags += ["--tolerance", 0.3, "--error-cov", 0.01, 0.004, "--max-risk", 1e-4]
    status, out, _ = brt("plan", "rooms", *start, *flags, "--json")
    result = strict_json(out)
    assert (status, result["nodes"], result["mean"][-1]) == (0, [], [14, 12, 0, 0, 0, 0])
    passed = np.array(result["mean"])[result["waypoint_steps"], :2]
    assert np.linalg.norm(passed - [[10, 5], [10, 9], [11, 11]], axis=1).max() <= 0.3
    assert result["collision_risk"] <= result["risk"] <= 1e-4
    assert result["final_cov"][0][0] - result["final_cov"][1][1] == pytest.approx(0.006)
    status, out, _ = brt("simulate", "rooms", *start, *flags, "--flights", 200, "--json")
    assert strict_json(out)["unclipped"]["goal_miss"] < 0.05


def test_a_position_is_a_start_at_rest_and_waypoints_may_come_from_a_file(brt):
    Path("my route.csv").write_text("name;Y;X\ndoor;5;10,5\n")
    words = ["plan", "rooms", "--mean", 12, 3, "--waypoints", "my route.csv", "--waypoints", 10, 9]
    result = strict_json(brt(*words, "--json")[1])
    passed = np.array(result["mean"])[result["waypoint_steps"], :2]
    assert result["mean"][0] == [12, 3, 0, 0, 0, 0]
    assert np.linalg.norm(passed - [[10.5, 5], [10, 9]], axis=1).max() <= 0.5


def test_a_single_plan_loads_only_what_it_needs_and_tells_its_set_up():
    script = """
import sys
from brt_planner.cli.main import main
main()
import numpy.testing
numpy.testing.assert_equal(1, 1)
sys.exit(" ".join({"scipy.optimize", "numpy.f2py", "loky", "tqdm"} & set(sys.modules)) or 0)"""
    words = [sys.executable, "-c", script, "plan", "rooms", "--mean", "22", "7.5"]
    done = subprocess.run(words, capture_output=True, text=True, cwd=ROOT)
    assert done.returncode == 0, done.stderr
    assert "s of set-up" in done.stdout
    assert "taken as known exactly" in done.stdout


def test_a_long_set_up_says_what_it_is_doing(monkeypatch):
    lines, told = [], threading.Semaphore(0)
    monkeypatch.setattr(progress, "say", lambda line: (lines.append(line), told.release()))
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(progress, "_REMINDER_SECONDS", 1000)
    with progress.SettingUp("reading") as setting_up:
        assert told.acquire(timeout=60)
        setting_up.doing = "preparing"
        assert told.acquire(timeout=60)
    assert [line.split()[0] for line in lines] == ["reading:", "preparing:", "set"]
    assert lines[-1] == f"set up in {setting_up.seconds:.1f} s"


def test_a_querys_own_keys_come_before_the_flags(brt, paper_tree_file):
    start = {"mean": [12, -8, 0, 0, 0, 0], "cov": 0.1}
    lines = [start, {**start, "goal": [1, 2]}, {**start, "goal": [1]}, {**start, "max_risk": 2}]
    Path("q").write_text("\n".join(map(json.dumps, lines)))
    status, out, _ = brt("plan", paper_tree_file, "--queries", "q", "--goal", 5, 6, "--jobs", 1)
    results = [strict_json(line) for line in out.splitlines()]
    assert (status, [each["mean"][-1][:2] for each in results[:2]]) == (0, [[5, 6], [1, 2]])
    assert [each["status"] for each in results[2:]] == ["invalid"] * 2
    assert "goal must be a position" in results[2]["reason"]
    assert "max_risk must be a probability" in results[3]["reason"]


def test_one_of_a_thing_is_singular(brt):
    assert "1 node, " in brt("build", "paper", "-o", "tree", "--nodes", 1, *QUICK)[2]
    assert brt("simulate", "tree", *START, "--flights", 1, "--jobs", 1)[1].startswith("1 flight of")
