"""The exact optimum of a small fleet, and the exact penalty of its policies.

Both come from `iteration`, or from `joint_matrices` where the arms are not known to suit that.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import reduce
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from aoi_baselines.fleets.arms.arm import ArmChain
from aoi_baselines.fleets.iteration import PRECISION, UnsettledError, Work, gain
from aoi_baselines.fleets.joint_matrices import JointMatrices
from aoi_baselines.fleets.product import JointChain, Product, Scheduled, Served, in_rows
from aoi_baselines.fleets.relaxation import relax
from aoi_gym.fleet.fleet import Fleet
from aoi_gym.support.checks import Flags, Floats, Integers

MAX_JOINT_STATES = 2_500_000
_MOST_CLASSES = 64
# Finding what to merge can take a pass for each age.
_MOST_STATES_MERGED = 1000
# Matrices with few entries or few states are tried before the iteration, and others after it.
_FEW_ENTRIES, _FEW_STATES, _MOST_ENTRIES = 100_000, 3_000, 30_000_000

T = TypeVar("T")


class Joint:
    """A fleet's joint states. Its penalties are less the `offset` of the fleet's relaxation."""

    def __init__(self, fleet: Fleet, arms: Sequence[ArmChain], work: Work) -> None:
        self.fleet, self.arms, self._work, self._relaxed = fleet, arms, work, relax(fleet)
        self.sizes = [len(arm.cost) for arm in arms]
        self.start: Floats = reduce(np.multiply.outer, [arm.start for arm in arms]).ravel()

    def optimum(self) -> tuple[float, Served]:
        """Return the least penalty with the caps charged their lower bound, and its policy."""

        def explicitly(matrices: JointMatrices) -> tuple[float, Served]:
            return matrices.optimum([*map(self._cost, matrices.choices)], self.start)

        return self._either(self._iterated_optimum, explicitly)

    def penalty(self, chain: JointChain, served: Served | None = None) -> float:
        """Return the uncapped long-run penalty of a policy's chain, from a reset."""
        reached, farthest = chain.reach(self.start > 0, False)
        cost = self._cost(0 if served is None else served)
        for sensor, arm in enumerate(self.arms):
            if arm.is_short:
                arm.charge_waits(cost, (self.sizes, sensor), chain, reached, self._work)
        if np.isinf(cost[reached]).any():
            return math.inf
        cost[~reached] = 0.0
        return self._either(
            lambda: self._iterated_mean(cost, chain, _closed_classes(chain, reached, farthest)),
            lambda matrices: matrices.mean(cost, self.start, np.asarray(served)),
        )

    def scheduled_penalty(self, served: Served) -> float:
        """Return that of a scheduler."""
        moves = [arm.moves for arm in self.arms]
        return self.penalty(Scheduled(moves, self.fleet.capacity, served), served)

    def _either(self, iterated: Callable[[], T], explicit: Callable[[JointMatrices], T]) -> T:
        if all(arm.is_regular for arm in self._relaxed.arms):
            return iterated()
        matrices = JointMatrices(self.arms, min(self.fleet.capacity, self.fleet.size))
        fits = matrices.entries <= _MOST_ENTRIES
        is_first = matrices.entries <= _FEW_ENTRIES or (fits and len(self.start) <= _FEW_STATES)
        if is_first:
            with suppress(UnsettledError):
                return explicit(matrices)
        try:
            return iterated()
        except UnsettledError:
            if fits and not is_first:
                return explicit(matrices)
            raise

    def _cost(self, served: Served | int) -> Floats:
        cost: Floats = reduce(np.add.outer, [arm.cost for arm in self.arms]).flatten()
        for sensor, arm in enumerate(self.arms):
            if arm.surcharge is not None:
                axis = self.sizes, sensor, slice(None)
                sends = in_rows(np.broadcast_to(served >> sensor & 1, cost.shape), *axis)
                in_rows(cost, *axis)[:] += sends * arm.surcharge[:, None]
        return cost.clip(0)

    def _iterated_optimum(self) -> tuple[float, Served]:
        phases = [arm.phases() for arm in self.arms]
        merged, first, idle, send = zip(*map(_merge_alike, self.arms, phases), strict=True)
        chain = Product(list(zip(idle, send, strict=True)), self.fleet.capacity)
        arms = list(zip(self.arms, first, strict=True))
        cost = reduce(np.add.outer, [arm.cost[kept] for arm, kept in arms]).ravel()
        surcharges = [None if arm.surcharge is None else arm.surcharge[kept] for arm, kept in arms]
        served = np.zeros(chain.size, np.int16)
        chosen = served.copy()

        def step(values: Floats) -> Floats:
            nonlocal chosen
            least, chosen = chain.best(values, surcharges)
            return least

        # Periodic channels keep their distance for good, so each distance is a problem of its own.
        # Their start is stationary, which makes all distances equally likely.
        distances = _distances([own[kept] for own, kept in zip(phases, first, strict=True)])
        gains = []
        for distance in (found := np.unique(distances)):
            members = distances == distance if len(found) > 1 else slice(None)
            gains.append(gain(cost, step, members, self._work, self._relaxed.zero))
            served[members] = chosen[members]
        return float(np.mean(gains)), served.reshape(chain.sizes)[np.ix_(*merged)].ravel()

    def _iterated_mean(self, cost: Floats, chain: JointChain, classes: list[Flags]) -> float:
        gains = [gain(cost, chain.expected, one, self._work, self._relaxed.zero) for one in classes]
        if np.ptp(gains) <= PRECISION * max(gains):
            return gains[0]
        law, passing = self.start, ~np.any(classes, axis=0)
        for _ in self._work.steps(chain.size):
            shares = np.array([law[members].sum() for members in classes])
            if law[passing].sum() * max(gains) < PRECISION * (shares @ gains) + self._relaxed.zero:
                return float(shares @ gains / shares.sum())
            law = chain.pushed(law)
        raise UnsettledError


def _merge_alike(arm: ArmChain, phases: Integers) -> tuple[Integers, Integers, Any, Any]:
    """Merge the states that have the same costs and phase, and the same future under either action.

    Returns:
        The merged state of each state. Then for the merged ones: a state of each, and their two
        matrices.
    """
    size, rng = len(arm.cost), np.random.default_rng(0)
    idle, send = arm.moves.idle, arm.moves.served
    if size > _MOST_STATES_MERGED:
        return np.arange(size), np.arange(size), idle, send
    marks = [arm.cost, phases] + ([] if arm.surcharge is None else [arm.surcharge])
    labels = np.unique(np.stack(marks, axis=1), axis=0, return_inverse=True)[1].ravel()
    while True:
        # Two rows put the same chance on every group if they agree on a random value for each.
        values = rng.random(size)[labels]
        signs = np.stack([labels, (idle @ values).round(14), (send @ values).round(14)], axis=1)
        _, first, finer = np.unique(signs, axis=0, return_index=True, return_inverse=True)
        if len(first) == labels.max() + 1:
            merge = sparse.csr_array((np.ones(size), (np.arange(size), finer.ravel())))
            return finer.ravel(), first, idle[first] @ merge, send[first] @ merge
        labels = finer.ravel()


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


class JointOptimum(NamedTuple):
    """The optimum, if it could be proven, and the best policy on the sensors' own observations."""

    optimum: float | None
    served: Served
    attained: bool


def joint_states(fleet: Fleet) -> int:
    """Return the number of joint states."""
    return math.prod(states.size for states in fleet.sensor_states)


def arm_chain(
    fleet: Fleet, sensor: int, ages: int = 0, table: np.ndarray | None = None
) -> ArmChain:
    """Return one sensor's matrices. The last two arguments are those of `Arm.chain`."""
    arm = relax(fleet).arms[int(fleet.kinds.of_sensor[sensor])]
    return arm.chain(fleet.weights[sensor] / fleet.size, ages, table)


def solve_joint(fleet: Fleet) -> JointOptimum:
    """Solve a small fleet, doubling the caps that undercharge while the size allows."""
    relaxed, work = relax(fleet), Work(joint_states(fleet))
    arms = [arm_chain(fleet, sensor) for sensor in range(fleet.size)]
    each_age = math.prod(len(arm.cost) // arm.ages for arm in arms)
    own: JointOptimum | None = None
    while True:
        joint = Joint(fleet, arms, work)
        low, served = joint.optimum()
        high = joint.scheduled_penalty(served) if any(arm.is_short for arm in arms) else low
        if own is None:
            table = served.reshape(joint.sizes)[np.ix_(*(arm.of_state for arm in arms))]
            own, own_penalty = JointOptimum(None, table.ravel(), False), high
        if all(arm.undercharges for arm in arms) and high <= low * (1 + 10 * PRECISION):
            attained = own_penalty <= low * (1 + 20 * PRECISION)
            return own._replace(optimum=low + relaxed.offset, attained=attained)
        # The relaxation knows which sensors wait long. Once those caps are reached, all double.
        ages = [arm.ages for arm in arms]
        known = [relaxed.arms[kind].ages for kind in fleet.kinds.of_sensor]
        doubled = [arm.ages * (1 + arm.is_short) for arm in arms]
        ages = np.maximum(ages, known).tolist() if np.less(ages, known).any() else doubled
        if math.prod(ages) * each_age > MAX_JOINT_STATES:
            return own
        arms = [arm_chain(fleet, sensor, cap) for sensor, cap in enumerate(ages)]
