import os
import signal
import socket

import numpy as np
import pytest
from distributed import LocalCluster
from scenes import rows_of, start_of

from brt_planner import InputError, build_tree, save_tree, simulate
from brt_planner.files.query_reader import Request
from brt_planner.parallel import Workers
from brt_planner.planning.batch import plan_many

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 60}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as running:
        yield running


def stored(tree, path):
    save_tree(tree, path)
    return path.read_bytes()


def test_started_workers_are_other_processes_and_keep_the_order():
    with Workers(2) as workers:
        workers.start()
        assert f"/proc/{os.getpid()}" not in set(workers.map(os.path.realpath, ["/proc/self"] * 4))
        assert list(workers.map(abs, range(0, -50, -1))) == list(range(50))


def test_trees_do_not_depend_on_the_jobs(paper, rooms, built_rooms_tree, tmp_path):
    one, three = (build_tree(paper, method="paper", nodes=40, jobs=jobs) for jobs in (1, 3))
    assert stored(one, tmp_path / "one") == stored(three, tmp_path / "three")
    assert stored(build_tree(rooms, jobs=1), tmp_path / "one") == stored(
        built_rooms_tree, tmp_path / "all"
    )


def test_a_build_on_dask_outlives_a_killed_worker(paper, cluster, tmp_path):
    killed = []

    def kill_once(progress):
        if not killed and len(progress.tree) > 8:
            killed.append(next(iter(cluster.workers.values())).pid)
            os.kill(killed[0], signal.SIGKILL)

    options = {"method": "paper", "nodes": 30}
    tree = build_tree(paper, scheduler=cluster.scheduler_address, progress=kill_once, **options)
    assert killed
    assert stored(tree, tmp_path / "dask") == stored(
        build_tree(paper, jobs=1, **options), tmp_path / "here"
    )


def test_queries_and_flights_on_dask_match_this_process(paper, paper_tree, cluster):
    starts, results = [Request(start_of(row)) for row in rows_of("paper_box")[:20]], []
    for workers in Workers(1), Workers(scheduler=cluster.scheduler_address):
        with workers:
            plans = [outcome.plan for outcome in plan_many(paper_tree, starts, workers)]
            report = simulate(paper, plans[0], 5000, workers=workers)
        results.append((np.concatenate([plan.controller.v for plan in plans]), report.final_cov))
    assert all(np.array_equal(here, there) for here, there in zip(*results, strict=True))


def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    monkeypatch.setattr("brt_planner.parallel._CONNECT_SECONDS", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="no Dask scheduler answers"):
            Workers(scheduler=f"tcp://127.0.0.1:{silent.getsockname()[1]}")
