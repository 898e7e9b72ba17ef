# Mutants that no test can catch, under the reason why. `make mutants` checks this list.

The tiny term only keeps a quotient or a direction defined, and its sign and axis do not matter:
  - return np.asarray(ndtr(-slack / (sigma - _TINY)) * (sigma > 0))
  - inverse = span / (np.einsum('ij,ij->i', span, span) - _TINY)[:, None]
  - direction[:, 0] -= _TINY
  - direction[:, 1] += _TINY

The array is empty, or numpy reads any negative size as "the rest":
  - return (np.inf, np.ones((len(means), len(limits))))
  - pattern = np.stack(np.meshgrid(*[grid] * axes), axis=-1).reshape(-2, 1, axes)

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

More planes are kept, or others, and every piece in reach is still behind one:
  - planes = separate(scenario, positions, (z + _FURTHER_SIGMAS) / widths, covs)
  - planes = separate(scenario, positions, z + _FURTHER_SIGMAS, covs)
  - return _unshadowed(scenario, planes, margin.max(axis=0))
