"""The exact optimum of a small fleet, and the exact penalty of its policies.

Both come from `iteration`. Ages past a cap are charged as in `chains.tails`, with the wait that the
joint policy causes.
"""

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from aoi_baselines.fleets.arms import merge_alike, moves_of, phases_of
from aoi_baselines.fleets.iteration import PRECISION, UnsettledError, Work, gain
from aoi_baselines.fleets.product import JointChain, Product, Scheduled, Served, in_rows
from aoi_baselines.fleets.relaxation import relax
from aoi_baselines.links.chains.model import Model, build_model
from aoi_baselines.links.chains.tails import is_exact, state_costs
from aoi_gym.fleet.fleet import Fleet
from aoi_gym.support.checks import Flags, Floats, Integers

MAX_JOINT_STATES = 2_500_000
_MOST_CLASSES = 64


class Joint:
    """A fleet's joint states.

    Args:
        ages: Each sensor's cap.
        flags: For each sensor 2, or 1 if neither its penalty nor the policy reads its flag b.
    """

    def __init__(self, fleet: Fleet, ages: Sequence[int], flags: Sequence[int], work: Work) -> None:
        self.fleet, self.flags, self._work = fleet, flags, work
        self.models = [build_model(*sensor) for sensor in zip(fleet.sensors, ages, strict=True)]
        self.moves = [moves_of(*sensor) for sensor in zip(self.models, flags, strict=True)]
        self._pairs = [(idle, lost + delivered) for idle, lost, delivered in self.moves]
        self._sizes = [idle.shape[0] for idle, _ in self._pairs]
        starts = zip(self.models, self._sizes, strict=True)
        laws = [np.pad(model.start, (0, size - len(model.start))) for model, size in starts]
        self.start: Floats = reduce(np.multiply.outer, laws).ravel()

    def optimum(self) -> tuple[float, Served]:
        """Return the least penalty with the caps charged their lower bound, and its policy."""
        phases = [
            phases_of(model, b, sensor.sensor.size)
            for model, b, sensor in zip(self.models, self.flags, self.fleet.sensors, strict=True)
        ]
        arms = zip(self._costs(), phases, self._pairs, strict=True)
        merged, first, costs, idle, send = zip(
            *(merge_alike(c, p, *pair) for c, p, pair in arms), strict=True
        )
        chain = Product(list(zip(idle, send, strict=True)), self.fleet.capacity)
        cost, served = reduce(np.add.outer, costs).ravel(), np.zeros(chain.size, np.int16)
        chosen = served.copy()

        def step(values: Floats) -> Floats:
            nonlocal chosen
            least, chosen = chain.best(values)
            return least

        # Periodic channels keep their distance for good, so each distance is a problem of its own.
        # Their start is stationary, which makes all distances equally likely.
        distances = _distances([own[kept] for own, kept in zip(phases, first, strict=True)])
        gains = []
        for distance in (found := np.unique(distances)):
            members = distances == distance if len(found) > 1 else slice(None)
            gains.append(gain(cost, step, members, self._work))
            served[members] = chosen[members]
        return float(np.mean(gains)), served.reshape(chain.sizes)[np.ix_(*merged)].ravel()

    def penalty(self, chain: JointChain) -> float:
        """Return the uncapped long-run penalty of a policy's chain, from a reset."""
        reached, farthest = chain.reach(self.start > 0, False)
        cost = reduce(np.add.outer, self._costs()).ravel()
        for sensor, model in enumerate(self.models):
            if not is_exact(model, model.penalty):
                self._charge_waits(cost, sensor, chain, reached)
        if np.isinf(cost[reached]).any():
            return math.inf
        cost[~reached] = 0.0
        classes = _closed_classes(chain, reached, farthest)
        gains = [gain(cost, chain.expected, one, self._work) for one in classes]
        if np.ptp(gains) <= PRECISION * max(gains):
            return gains[0]
        law, passing = self.start, ~np.any(classes, axis=0)
        for _ in self._work.steps(chain.size):
            shares = np.array([law[members].sum() for members in classes])
            if law[passing].sum() * max(gains) < PRECISION * (shares @ gains):
                return float(shares @ gains / shares.sum())
            law = chain.pushed(law)
        raise UnsettledError

    def scheduled(self, served: Served) -> JointChain:
        """Return the chain of a scheduler."""
        return Scheduled(self.moves, self.fleet.capacity, served)

    def _costs(self) -> list[Floats]:
        shares = np.array(self.fleet.weights) / self.fleet.size
        parts = zip(self.models, self.flags, shares, strict=True)
        return [share * state_costs(one, one.penalty)[:, :b].ravel() for one, b, share in parts]

    def _charge_waits(self, cost: Floats, sensor: int, chain: JointChain, reached: Flags) -> None:
        """Replace a sensor's lower charge at its cap by E g(H + T - 1) under the policy."""
        model, flags = self.models[sensor], self.flags[sensor]
        where = self._sizes, sensor, slice(-flags * model.shape[2], None)
        waiting, can_deliver = chain.waiting(*where[1:])
        stuck, at_cap = ~waiting.reach(can_deliver, True)[0], in_rows(cost, *where)
        charge = _mean_at_delivery(
            model, waiting, stuck, in_rows(reached, *where).ravel(), self._work
        )
        floor = state_costs(model, model.penalty)[-1, :flags].reshape(-1, 1)
        at_cap += (
            self.fleet.weights[sensor] / self.fleet.size * (charge.reshape(at_cap.shape) - floor)
        )


def _closed_classes(chain: JointChain, reached: Flags, state: int) -> list[Flags]:
    classes: list[Flags] = []
    left = reached.copy()
    for _ in range(4 * _MOST_CLASSES):
        here = np.arange(chain.size) == state
        after, before = chain.reach(here, False)[0], chain.reach(here, True)[0]
        # Whatever leads to this state is either in its closed class or transient.
        left &= ~before
        if not (beyond := after & ~before).any():
            classes.append(after)
        if not left.any():
            return classes
        state = int(np.flatnonzero(beyond & left if (beyond & left).any() else left)[-1])
    raise UnsettledError


def _distances(phases: Sequence[Integers]) -> Integers:
    """Give one number to the joint states whose phases are the same but for a shift in time."""
    periods = [int(own.max()) + 1 for own in phases]
    if max(periods) == 1:
        return np.zeros(1, np.int64)
    grid = np.indices(periods, sparse=True)
    shifts = range(math.lcm(*periods))
    shifted = (
        np.ravel_multi_index(tuple(own + t for own in grid), periods, "wrap") for t in shifts
    )
    return np.asarray(reduce(np.minimum, shifted)[np.ix_(*phases)].ravel())


def _mean_at_delivery(
    model: Model, waiting: JointChain, stuck: Flags, reached: Flags, work: Work
) -> Floats:
    """Sum E g(H + T - 1) = g(H) + the sum over k of (g(H + k) - g(H + k - 1)) Pr{T > k}."""
    penalty, cap = model.penalty, model.shape[0]
    if penalty.power and (stuck & reached).any():
        return np.full(waiting.size, math.inf)
    surviving = reached.astype(float)
    total = np.full(waiting.size, float(penalty.at(cap, False)))
    for k in work.steps(waiting.size):
        surviving = waiting.expected(surviving) * reached
        before, now = penalty.at([cap + k, cap + k + 1], False)
        total += (now - before) * surviving
        if penalty.power:
            if surviving.max() * (k + 1) * now <= 1e-3 * PRECISION * penalty.at(cap, False):
                return total
        elif cap + k + 1 >= len(penalty.table):
            return total
    raise UnsettledError


class JointOptimum(NamedTuple):
    """The optimum, if it could be proven, and the best policy on the sensors' own observations."""

    optimum: float | None
    served: Served
    attained: bool


def joint_states(fleet: Fleet) -> int:
    """Return the number of joint states."""
    return math.prod(fleet.shapes.ravel().tolist())


def solve_joint(fleet: Fleet) -> JointOptimum:
    """Solve a small fleet, doubling the caps that undercharge while the size allows."""
    flags = [2 if sensor.penalty == "violation" else 1 for sensor in fleet.sensors]
    ages, _, contexts = fleet.shapes.T.tolist()
    own: JointOptimum | None = None
    own_penalty, work = math.inf, Work(joint_states(fleet))
    while math.prod(ages) * math.prod(flags) * math.prod(contexts) <= MAX_JOINT_STATES:
        joint = Joint(fleet, ages, flags, work)
        short = [not is_exact(model, model.penalty) for model in joint.models]
        low, served = joint.optimum()
        high = joint.penalty(joint.scheduled(served)) if any(short) else low
        if own is None:
            shape = np.transpose([ages, flags, contexts]).ravel()
            table = np.broadcast_to(served.reshape(shape), fleet.shapes.ravel()).ravel()
            own, own_penalty = JointOptimum(None, table, False), high
        # A table that falls with age is charged no lower bound, so its cap must cover it.
        covered = all(
            m.penalty.power or not one for m, one in zip(joint.models, short, strict=True)
        )
        if covered and high <= low * (1 + 10 * PRECISION):
            return own._replace(optimum=low, attained=own_penalty <= low * (1 + 20 * PRECISION))
        # The relaxation knows which sensors wait long. Once those caps are reached, all double.
        known = [relax(fleet).arms[kind].model.shape[0] for kind in fleet.kinds.of_sensor]
        doubled = [cap * (1 + is_short) for cap, is_short in zip(ages, short, strict=True)]
        ages = np.maximum(ages, known).tolist() if np.less(ages, known).any() else doubled
    assert own is not None
    return own
