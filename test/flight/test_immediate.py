from brt_planner.flight.immediate import DelayedExecutor


def test_jobs_take_their_time_in_turn_and_only_one_that_has_not_begun_can_be_cancelled():
    executor, done = DelayedExecutor(0.3), {}
    executor.advance(10.0)
    first, second, _ = (executor.submit(lambda n=n: done.update({n: step})) for n in range(3))
    assert (first.cancel(), second.cancel()) == (False, True)
    for step in range(10):
        executor.advance(10 + 0.1 * step)
    assert done == {0: 3, 2: 6}


def test_a_job_does_not_wait_for_a_clock_that_has_run_backwards():
    executor = DelayedExecutor(0.3)
    executor.advance(1000.0)
    job = executor.submit(int, "7")
    executor.advance(0.0)
    executor.advance(0.3)
    assert job.result(timeout=0) == 7
