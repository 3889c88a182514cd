"""A lower bound on every policy that sees only its ACKs, with any memory.

Such a sensor can do no better than to act on its belief about the channel. Suppose that after each
slot a helper moves that belief to a point of a grid, at random and with the same mean. That is a
hint which agrees with Bayes' rule, and hints never hurt, so the finite model on the grid has an
optimum that no blind sensor beats. Rounding to the nearest point would prove nothing.

Any grid gives a true bound. It is tight if the grid lies where a good sensor's beliefs do.
"""

from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import Delaunay, QhullError

from aoi_baselines.links.chains.model import DELIVERED, IDLE, LOST, Model, model_of
from aoi_baselines.links.chains.tails import fold, state_costs
from aoi_baselines.links.optimum.breakpoints import minimise
from aoi_baselines.links.optimum.caps import Uncapped, minimise_uncapped
from aoi_gym.link.dynamics import advance, observe, rules_of, sensor_table
from aoi_gym.link.limits import MAX_CONTEXTS
from aoi_gym.link.moves import with_sensor
from aoi_gym.link.scenario import Scenario
from aoi_gym.support.checks import Floats

# A grid is used up to this many channel states, and has up to this many contexts.
MOST_STATES, _CONTEXTS, _GRID_STATES = 6, 160, 40_000
# A longer delay gives a tighter bound, at nine times the work a slot.
_DELAY, _DELAY_CONTEXTS, _DELAY_STATES = 4, 128, 50_000
_SAMPLED_SLOTS, _EXPLORATION = 8_000, 0.05


class HiddenBound(NamedTuple):
    """The best bound that could be proven.

    Attributes:
        method: "beliefs" for the grid. "delay" for a sensor that sees the channel `delay` slots
            late, which serves where a grid is too large, or does no better.
        guess: The blind table that does on average what that late sensor does, in its shape.
    """

    value: float
    multiplier: float
    method: str
    delay: int
    guess: Floats


def bounding_scenario(scenario: Scenario) -> Scenario:
    """Return the delayed scenario whose optimum bounds the policies that never see the channel."""
    scenario = replace(scenario, hide_channel=False, hidden_states=False)
    if scenario.retries:  # They cannot be combined with a delay.
        return scenario
    delay, room = _DELAY, _room(scenario, min(_DELAY_CONTEXTS, _DELAY_STATES / scenario.shape[0]))
    while delay > 1 and scenario.channel.states * 3 ** (delay - 1) > room:
        delay -= 1
    return replace(scenario, csi_delay=max(delay, scenario.csi_delay))


@lru_cache(maxsize=64)
def hidden_bound(scenario: Scenario) -> HiddenBound:
    """Return the better of the two bounds."""
    late = bounding_scenario(scenario)
    solved = minimise_uncapped(late, minimise, scenario.budget)
    guess, optimum = blind_guess(solved, scenario), solved.optimum
    bound = HiddenBound(optimum.value, optimum.multiplier, "delay", late.csi_delay, guess)
    states, ages = scenario.channel.states, solved.model.shape[0]
    points = _room(scenario, min(_CONTEXTS, _GRID_STATES // (2 * ages)))
    if not 1 < states <= MOST_STATES or points < 4 * states:
        return bound
    model = belief_model(scenario, _grid(scenario, guess, points), ages)
    optimum = minimise(model, model.cost(state_costs(model, model.penalty)), scenario.budget)
    if (proven := min(optimum.value, optimum.floor)) <= bound.value:
        return bound
    return bound._replace(value=proven, multiplier=optimum.multiplier, method="beliefs")


def _room(scenario: Scenario, contexts: float) -> int:
    """Return how many values of its knowledge fit. Many levels of charge cost little."""
    sensor = scenario.sensor
    return int(min(contexts * np.clip(sensor.level.max() // 3, 1, 3), MAX_CONTEXTS) // sensor.size)


def blind_guess(solved: Uncapped, scenario: Scenario) -> Floats:
    """Return how often an optimum transmits in each blind state, whatever else it sees."""
    ages, shown = scenario.shape[0], scenario.sensor.shown_size
    occupancy = fold(solved.optimum.occupancy, ages).reshape(ages, 2, -1, shown, 2)
    idle, send = np.moveaxis(occupancy.sum(axis=2), -1, 0)
    return np.asarray(np.divide(send, idle + send, out=np.ones(send.shape), where=idle + send > 0))


def belief_model(scenario: Scenario, grid: Floats, ages: int) -> Model:
    """Return the model whose contexts are (a belief about the last slot's state, the sensor's).

    The rows of `grid` are those beliefs, and the first n of them are the sure ones.
    """
    ahead, spread = grid @ np.array(scenario.channel.transition), _Interpolation(grid)
    sensor = scenario.sensor
    _, distinct, kind = np.unique(sensor.rescue, return_index=True, return_inverse=True)
    moves = np.zeros((3, len(distinct), len(grid), len(grid)))
    for i, success in enumerate(sensor.success(scenario.channel.success)[distinct]):
        for outcome, likelihood in ((IDLE, 1.0), (LOST, 1 - success), (DELIVERED, success)):
            moves[outcome, i] = spread(ahead * likelihood)
    start = spread(scenario.channel.stationary[None])[0]
    return model_of(scenario, *with_sensor(sensor, moves[:, kind], start), ages)


class _Interpolation:
    """Writes weights over the states as weights over the nearby points of a grid."""

    def __init__(self, grid: Floats) -> None:
        self._grid = grid
        try:
            # A triangulation needs two dimensions, and on a line the order gives the neighbours.
            self._mesh = Delaunay(grid[:, 1:], qhull_options="QJ") if grid.shape[1] > 2 else None
        except QhullError:
            self._mesh = None

    def __call__(self, weights: Floats) -> Floats:
        states = self._grid.shape[1]
        spread = np.zeros((len(weights), len(self._grid)))
        for row, own in enumerate(weights):
            if (total := own.sum()) == 0:
                continue
            corners = self._corners(own / total)
            shares = np.maximum(np.linalg.lstsq(self._grid[corners].T, own)[0], 0.0)
            # The proof needs the mean kept. The sure beliefs always keep it.
            if np.abs(shares @ self._grid[corners] - own).max() > 1e-12 * total:
                corners, shares = np.arange(states), own
            spread[row, corners] = shares * (total / shares.sum())
        return spread

    def _corners(self, belief: Floats) -> Any:
        if self._mesh is not None:
            simplex = int(self._mesh.find_simplex(belief[1:], tol=1e-13))
            return self._mesh.simplices[simplex] if simplex >= 0 else np.arange(len(belief))
        if len(belief) > 2:
            return np.arange(len(belief))
        order = np.argsort(self._grid[:, 0])
        above = np.clip(np.searchsorted(self._grid[order, 0], belief[0]), 1, len(order) - 1)
        return order[above - 1 : above + 1]


def _grid(scenario: Scenario, guess: Floats, points: int) -> Floats:
    """Pick beliefs that a sensor which follows `guess` often has, far from those picked before."""
    blind, sensor = replace(scenario, csi_delay=0, hide_channel=True), scenario.sensor
    transition, success = np.array(blind.channel.transition), sensor.success(blind.channel.success)
    rules, table = rules_of(blind), sensor_table(blind).tolist()
    belief, state, seen = blind.channel.stationary, (1, 1, 0, int(sensor.following[-1, 0, 0])), []
    draws = np.random.default_rng(0).random((_SAMPLED_SLOTS, 3)).tolist()
    events = np.random.default_rng(1).choice(len(sensor.event_law), len(draws), p=sensor.event_law)
    for (explore, act, ack), event in zip(draws, events.tolist(), strict=True):
        belief, chances = belief @ transition, success[state[3]]
        asks = act < (0.5 if explore < _EXPLORATION else guess[observe(rules, table, state)])
        arrives = ack < belief @ chances
        state, outcome = advance(rules, table, state, int(asks), 2 * event + int(arrives))
        if outcome != IDLE:
            belief = belief * (chances if arrives else 1 - chances)
            belief /= belief.sum()
        seen.append(belief)
    beliefs = np.array(seen)
    grid = list(np.eye(len(transition)))
    distances = np.min([np.square(beliefs - point).sum(axis=1) for point in grid], axis=0)
    rng = np.random.default_rng(0)
    while len(grid) < points and distances.max() > 1e-12:
        # The root keeps a cluster of close, frequent beliefs from having a single point.
        weights = np.sqrt(distances) * (distances > 1e-12)
        grid.append(beliefs[rng.choice(len(beliefs), p=weights / weights.sum())])
        distances = np.minimum(distances, np.square(beliefs - grid[-1]).sum(axis=1))
    return np.array(grid)
