"""The latest measurement of each thing that moves, and whether the tracker is alive."""

import itertools
from collections.abc import Hashable, Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from brt_planner.flight.forecast_check import ForecastCheck
from brt_planner.flight.tick import TICK_OFFSET
from brt_planner.problem.errors import needs_axes
from brt_planner.problem.false_cells import Balls
from brt_planner.problem.gaussian import Array
from brt_planner.problem.scenario import Scenario
from brt_planner.problem.status import Level, Notice, Status
from brt_planner.problem.tracks import NO_TRACKS, Tracks

#: Seconds for which a measurement counts. A track that vanishes is kept for this long, and a
#: tracker that says nothing for this long is stale.
LIFETIME = 1.0
#: The variances of a position and of a velocity, in m² and m²/s², for a tracker that gives none.
DEFAULT_COV = 0.05**2, 0.1**2
#: The last tracks of a stale tracker are kept up to this age, in seconds: time for a stop.
_STOPPING_SECONDS = 3.0
#: A track with no id continues an earlier one whose forecast is within this many metres of it.
_MATCH_METRES = 0.5
#: A mapper's cells within this many metres beyond a track's radius belong to that track.
_CELL_SLACK = 0.15


class LiveTracks:
    """Holds the latest measurement of each track. With no tracker it is empty, and has no fault."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self.axes = scenario.system.axes
        self._check = ForecastCheck(scenario)
        self._held = NO_TRACKS  # Their ages are those at the time 0.
        self._numbers = itertools.count()
        self._dropped = Notice()
        self._is_expected = False
        self._heard_at: float | None = None
        self._can_go_stale = False

    def expect(self) -> None:
        """Fly no plan until the tracker has been heard.

        Raises:
            InputError: The model has no position.
        """
        if not self.axes:
            raise needs_axes("tracks")
        self._is_expected = True

    def hear(self, now: float, tracks: Tracks) -> None:
        """Take measurements, with their ages at `now`. An empty set shows a live tracker."""
        self.expect()
        # A single empty list says that nothing moves, and need not be repeated.
        self._can_go_stale = bool(tracks) or self._heard_at is not None
        self._heard_at = now
        self._held = tracks.later(-now) + self._kept_beside(now, tracks)
        self._check.hear(now, self._held)

    def hear_rows(
        self,
        now: float,
        positions: ArrayLike,
        velocities: ArrayLike,
        radius: ArrayLike,
        cov: ArrayLike | None,
        ids: Iterable[Hashable] | None,
    ) -> None:
        """Take the arguments of `Tracks`, and report what is malformed."""
        try:
            rows = [np.array(each, float) for each in (positions, velocities)]
            # A row with NaN is zeroed here and removed below, so that the other rows are kept.
            places, motions = (np.where(np.isfinite(each), each, 0.0) for each in rows)
            tracks = Tracks.of(places, motions, radius, DEFAULT_COV if cov is None else cov, ids)
        except (TypeError, ValueError) as error:
            self.drop(now, f"the tracks: {error}")
            return
        if ids is None and tracks:
            tracks = replace(tracks, ids=self._matched_ids(now, tracks.positions))
        if tracks and not (is_sound := np.isfinite(np.hstack(rows)).all(axis=1)).all():
            self.drop(now, f"track {tracks.ids[is_sound.argmin()]}: it holds NaN or infinity")
            tracks = tracks.take(is_sound)
        self.hear(now, tracks)

    def drop(self, now: float, what_and_why: str) -> None:
        """Report a message that cannot be used."""
        self.expect()
        self._dropped.post(now, f"dropped {what_and_why}")

    def at(self, time: float) -> Tracks:
        """Return the tracks, with their ages at this time."""
        if not self._held or self._heard_at is None:
            return NO_TRACKS
        if abs(time - self._heard_at) > _STOPPING_SECONDS:
            return NO_TRACKS
        return self._check.widened(self._held).later(time)

    def for_tick(self, time: float, *, is_stepped: bool) -> Tracks:
        """Return the tracks at the instant that a tick's state describes.

        That state is predicted over the command's delay and the lag. A real vehicle flies one step
        ahead of it, and the stepped model is sampled just before the tick.
        """
        scenario = self._scenario
        behind = scenario.system.dt * (TICK_OFFSET if is_stepped else 1.0)
        return self.at(time + scenario.command_delay + scenario.lag - behind)

    def bodies(self, time: float) -> Balls:
        """Return the balls in which the cells of a map made at this time belong to tracks."""
        tracks = self.at(time)
        return Balls(tracks.means(0.0)[:, : self.axes], tracks.radii + _CELL_SLACK)

    def fault(self, now: float) -> Status | None:
        """Return why no plan may be flown, or None."""
        if self._heard_at is None:
            return Status(Level.WARN, "waiting for the tracks") if self._is_expected else None
        silence = abs(now - self._heard_at)  # The clock may have run backwards.
        if self._can_go_stale and silence > LIFETIME + 1e-6:
            return Status(Level.ERROR, f"the tracks are stale: none for {silence:.1f} s")
        return None

    def status(self, now: float) -> Status:
        """Return how many tracks there are, and the recent warnings."""
        values = {"tracks": str(len(self.at(now)))} if self._is_expected else {}
        warnings = self._dropped.text(now), self._check.notice.text(now)
        return Status(Level.OK, "", values).with_warnings(*warnings)

    def _kept_beside(self, now: float, new: Tracks) -> Tracks:
        """Return the held tracks that are still recent, and that the new ones do not replace."""
        held = self._held
        if not held or (new and new.axes != held.axes):
            return NO_TRACKS
        new_ids = set(new.ids)
        is_replaced = np.array([name in new_ids for name in held.ids])
        return held.take(~is_replaced & (np.abs(held.ages + now) <= LIFETIME))

    def _matched_ids(self, now: float, positions: Array) -> tuple[Hashable, ...]:
        """Return the id of the earlier track that each position continues, or else a new one."""
        earlier = self._held
        names: list[Hashable] = [None] * len(positions)
        if earlier and earlier.axes == positions.shape[1]:
            apart = np.linalg.norm(positions[:, None] - earlier.means(now), axis=2)
            nearest = apart.argmin(axis=1)
            back = apart.argmin(axis=0)
            for row, other in enumerate(nearest):
                if back[other] == row and apart[row, other] < _MATCH_METRES:
                    names[row] = earlier.ids[other]
        return tuple(f"#{next(self._numbers)}" if name is None else name for name in names)
