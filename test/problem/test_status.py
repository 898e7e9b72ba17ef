from brt_planner.problem.status import Level, Status


def test_the_worst_cause_comes_first_and_what_does_not_fit_is_kept_as_a_value():
    first = Status(Level.OK, "hovering").with_warnings("a" * 100, "b" * 100)
    whole = first.joined(Status(Level.ERROR, "stale"), Status(Level.OK, "hovering"))
    assert (whole.level, whole.message) == (Level.ERROR, f"stale; {'a' * 100}; hovering")
    assert whole.values == {"more": "b" * 100}
