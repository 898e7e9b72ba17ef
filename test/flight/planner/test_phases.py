import re

from flying import loop_from
from scenes import ROOT

from brt_planner.flight.planner.phases import TRANSITIONS, Event, Phase, next_phase


def test_a_flight_passes_through_the_phases_in_order(rooms_planner):
    loop, seen = loop_from(rooms_planner, [6.0, 5.0]), []
    while loop.time < 8:
        loop.advance()
        seen.append(loop.status(loop.time).values["phase"])
    loop.stop()
    seen.append(loop.status(loop.time).values["phase"])
    assert list(dict.fromkeys(seen)) == ["needs_plan", "sent", "en_route", "at_goal", "idle"]


def test_only_a_start_ends_the_idle_phase():
    assert [each for each in Event if next_phase(Phase.IDLE, each) is not Phase.IDLE] == [
        Event.START
    ]


def test_the_manual_lists_every_transition():
    page = (ROOT / "docs" / "supervision.md").read_text()
    drawn = set(re.findall(r"(\w+) --> (\w+): (\w+)", page.partition("## The planner")[2]))
    real = {
        (source.value, target.value, event.name.lower())
        for event, (sources, target) in TRANSITIONS.items()
        for source in sources
        if event is not Event.STOP
    }
    assert drawn == real
