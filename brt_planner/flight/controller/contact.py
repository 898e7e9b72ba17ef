"""Whether the vehicle touches something now, as far as the estimate tells."""

from brt_planner.flight.controller.situation import Situation
from brt_planner.problem.clearance import clearance

#: A track that was last measured more than this many seconds ago is too uncertain for a contact.
_FRESH_SECONDS = 0.5


def contact(situation: Situation) -> str:
    """Return what the vehicle touches, or "". Unknown cells do not count."""
    scenario = situation.scenario
    tracks = situation.tracks
    radius = scenario.vehicle_radius
    position = situation.state[scenario.system.position]
    if tracks:
        is_near = tracks.distances(position) < radius + tracks.radii
        is_touched = is_near & (tracks.ages < _FRESH_SECONDS)
        if is_touched.any():
            return f"contact: the vehicle touches track {tracks.ids[is_touched.argmax()]}"
    if len(position) and clearance(scenario, position, radius) < radius:
        solid = scenario.with_cells(*situation.conditions.cells.occupied)
        if clearance(solid, position, radius) < radius:
            return "contact: the vehicle touches an obstacle"
    return ""
