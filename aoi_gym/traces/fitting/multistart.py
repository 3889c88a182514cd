"""Where the search for a channel starts. EM finds local optima, so the starts are of many kinds."""

import math
from collections.abc import Iterator

import numpy as np

from aoi_gym.support.checks import Floats
from aoi_gym.traces.fitting.baum_welch import Model, Observed

# Each round gives the starts that are left some steps, and keeps the best of them.
_ROUNDS = ((8, 5), (25, 2), (400, 1))
# A climb stops when a step gains less log-likelihood than this for each slot.
_TOLERANCE = 1e-7


def growing(observed: Observed, attempts: int, largest: int) -> Iterator[tuple[Model, float]]:
    """Yield the likeliest channel of each size from 1, with its Bayesian information criterion."""
    model = None
    for size in range(1, largest + 1):
        model = best_of_size(observed, size, model)
        yield model, size**2 * math.log(max(attempts, 1)) - 2 * model.log_likelihood


def best_of_size(observed: Observed, size: int, smaller: Model | None) -> Model:
    """Return the likeliest channel found with `size` states. `smaller` has one state less."""
    if size == 1:
        _, acks, _ = observed.counts(np.ones((1, 1)), np.full(1, 0.5))
        success = ((acks[:, 1] + 1e-9) / (acks.sum() + 2e-9)).clip(1e-12, 1 - 1e-12)
        return Model(np.ones((1, 1)), success, observed.counts(np.ones((1, 1)), success)[2])
    models = list(starts(size, smaller, np.random.default_rng(size)))
    for steps, kept in _ROUNDS:
        climbed = [observed.climb(model, steps, _TOLERANCE) for model in models]
        models = sorted(climbed, key=lambda model: -model.log_likelihood)[:kept]
    return models[0]


def starts(size: int, smaller: Model | None, rng: np.random.Generator) -> Iterator[Model]:
    """Yield channels that stay, go round, have long outages, or extend `smaller`."""
    anywhere = np.full((size, size), 1 / size)

    def staying(leaving: Floats, to: Floats) -> Floats:
        return np.asarray((1 - leaving[:, None]) * np.eye(size) + leaving[:, None] * to)

    for _ in range(2):
        transition = staying(10 ** rng.uniform(-2.5, -0.3, size), rng.dirichlet([2] * size, size))
        yield Model(transition, rng.beta(0.7, 0.7, size).clip(0.02, 0.98))
    for turn in {1, size - 1}:
        cycle = 0.75 * np.roll(np.eye(size), turn, axis=1) + 0.25 * anywhere
        yield Model(cycle, np.linspace(0.9, 0.1, size))
    # Outages with a long tail are a ladder of dead states, each one slower than the last.
    dead = max(1, size - 2)
    leaving = np.append(np.full(size - dead, 0.1), np.geomspace(0.2, 0.002, dead + 1)[1:])
    success = np.append(np.linspace(0.9, 0.4, size - dead), np.full(dead, 0.01))
    yield Model(staying(leaving, np.tile(leaving / leaving.sum(), (size, 1))), success)
    if smaller is not None and size > 2:
        for state in np.argsort(smaller.success)[
            np.unique(np.linspace(0, size - 2, 4).astype(int))
        ]:
            yield _split(smaller, state)


def _split(model: Model, state: int) -> Model:
    """Add a copy of a state that is entered less often, stays longer, and is a little worse."""
    order = [*range(len(model.success)), state]
    transition, success = model.transition[np.ix_(order, order)], model.success[order]
    transition[:, -1] *= 0.1
    transition[state, -1] = 0.01 * (1 - model.transition[state, state]) + 1e-6
    transition[-1] = 0.1 * model.transition[state, order] * (np.arange(len(order)) != state) + 1e-6
    transition[-1, -1] = 0.0
    transition[-1, -1] = 1 - transition[-1].sum()
    success[-1] *= 0.7
    return Model(transition / transition.sum(axis=1, keepdims=True), success.clip(1e-3, 1 - 1e-3))
