import pytest
from flying import loop_from

from brt_planner.flight.planner.phases import PASSIVE, Event, next_phase


def test_a_flight_passes_through_the_phases_in_order(rooms_planner):
    loop, seen = loop_from(rooms_planner, [6.0, 5.0]), []
    while loop.time < 8:
        loop.advance()
        seen.append(loop.status(loop.time).values["phase"])
    loop.stop()
    seen.append(loop.status(loop.time).values["phase"])
    assert list(dict.fromkeys(seen)) == ["needs_plan", "sent", "en_route", "at_goal", "idle"]


@pytest.mark.parametrize("phase", sorted(PASSIVE, key=str))
def test_only_a_start_makes_a_passive_planner_plan(phase):
    assert [each for each in Event if next_phase(phase, each) not in PASSIVE] == [Event.START]
