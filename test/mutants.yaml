# Mutants that no test can catch, under the reason why. `make mutants` checks this list.

The tiny term only keeps a quotient or a direction defined, and its sign and axis do not matter:
  - inverse = span / (_dots(span, span) - _TINY)[:, None]
  - direction[:, 0] -= _TINY
  - direction[:, 1] += _TINY
  - length = _lengths(span) - _TINY
  - growth = ((margins[1] - margins[0]) / length).clip(_TINY - 1, 1)
  - direction[_lengths(direction) < _TINY, 0] = 2.0

The search starts elsewhere or takes other steps, and finds as good a plane:
  - _TURN_WIDTHS = 1.6 * 0.4 ** np.arange(9)
  - _TURN_WIDTHS = 0.6 * 0.4 ** np.arange(10)
  - trial = normal - width * pattern
  - point = starts
  - point = starts - span / 2
  - point = starts + span * 2
  - point = starts + span / 3
  - point = span / 2
  - 'for _ in range(3):'
  - is_clear = margin.max(axis=0) > 0

More planes are kept, or others, and every piece in reach is still behind one:
  - reach = searched / sigmas + np.maximum(bow.size[:-1], bow.size[1:])
  - reach = searched + np.maximum(bow.size[:-1], bow.size[1:])
  - return (margin.max(axis=0), broken)

The bow's weights gain terms that are zero, or move a share below 0.0001:
  - _MEMORY = 11.0
  - behind = int(np.ceil(_MEMORY / lag / dt))
  - behind = int(np.ceil(_MEMORY / dt))
  - times = dt * np.arange(-behind - 1, ahead + 3)
  - weights[1] += lag ** 2 / 2 - weights.sum()

The value is not used, since a certain event has no tail or another branch is taken:
  - correlation = _ratio(lagged, slack.sigma[1:] * slack.sigma[:-1], 1.0)
  - correlation = _ratio(shared, sigma[0] * sigma[1, before], 1.0)
  - correlation = _ratio(shared, sigma[0] * sigma[1], 1.0)
  - angle = np.where(ratio < 1, np.arcsin(np.minimum(ratio, 2.0)), np.pi)
  - return float(max(scenario.z_state, -ndtri(scenario.risk_flight or 2.0))) + _FURTHER_SIGMAS

The result is the same:
  - pattern = np.stack(np.meshgrid(*[grid] * axes), axis=-1).reshape(-2, 1, axes)
  - angle = np.arccos(correlation.clip(-2.0, 1.0))
  - at = first[:, None] + np.arange((last + first).max(initial=1))
  - at = first[:, None] + np.arange(last.max(initial=1))
  - at = first[:, None] + np.arange((last - first).max(initial=2))
  - '_exposure: Exposure = field(repr=True)'
  - columns = zip(*((each.step, each.piece, each.normal, each.offset) for each in parts), strict=False)
  - left = left[np.argsort(step[left] + np.arctan(gap[left]) / 5)]

More boxes are looked at again, and are found to be hidden still:
  - broken = planes.step[:1]
  - left = order[np.isin(hider[order], chosen[turned]) | (hider[order] != order)]

The quick way out is taken less often, or a stand-in for no limit changes, and the bounds do not:
  - _UNLIMITED = 1000001.0
  - seconds = system.dt + np.linalg.norm(acceleration) / max(weakest, 1 / _UNLIMITED)
  - seconds = system.dt + np.linalg.norm(acceleration) / (2 * min(weakest, 1 / _UNLIMITED))
  - seconds = system.dt + np.linalg.norm(acceleration) / (2 * max(weakest, 2 / _UNLIMITED))
  - gained = seconds * (limits.state.a[:, system.velocity] @ acceleration).clip(1)
  - load = (-directions @ scenario.limits.control.a.T).clip(2 / _UNLIMITED)

A hold is certified again a little sooner or later, and no step goes without:
  - _HOLD_SECONDS = 4.0
  - steps = policy.holding(self._system, policy.step(time), mean, count - 1)
  - steps = policy.holding(self._system, policy.step(time), mean, count)
  - steps = policy.holding(self._system, policy.step(time), mean, count + 2)
  - count = max(len(policy.rest(time)), 2)

A course's first certificate sets it before it counts, or a step is added that meets no track:
  - self._until = 1
  - self._met = 1
  - self._recovered = 1
  - steps = max(round(scenario.forecast.horizon / dt), 2)
