"""A link as an arm. Its ages go on past its cap, which the bound lengthens as it needs."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from aoi_baselines.fleets.arms.arm import Arm
from aoi_baselines.fleets.arms.indices import Lines, NoIndexError, check_size, raise_price
from aoi_baselines.fleets.arms.link_chains import LinkChain, moves_of
from aoi_baselines.links.chains.long_run import long_run
from aoi_baselines.links.chains.model import Model, build_model, model_of
from aoi_baselines.links.chains.tails import extend, is_exact, state_costs
from aoi_baselines.links.evaluation.metrics import penalty_of, possible_states
from aoi_baselines.links.optimum.caps import MET, longest_cap, undercharge
from aoi_baselines.links.optimum.policy_iteration import Vertex, iterate, vertex_of
from aoi_baselines.links.play.tables import played_table, state_counts, trimmed
from aoi_gym.envs.play import SLOTS, Batch, Keys, Layout, read_keys
from aoi_gym.link.limits import MAX_STATES
from aoi_gym.link.scenario import Scenario
from aoi_gym.support.checks import Flags, Floats
from aoi_gym.support.errors import InputError

# An index at the cap depends on later ages, so an unbounded penalty gets a cap this much longer.
_LONGER = 4


class LinkArm(Arm[Vertex]):
    """A link. `model` has the cap that the bound needed."""

    is_regular = True

    def __init__(self, link: Scenario, weight: float) -> None:
        self._link, self._weight = link, weight
        self.model, self._cost = _priced_model(link, weight)
        self.ages = self.model.shape[0]

    def idle(self) -> Vertex:
        return vertex_of(self.model, self._cost, np.zeros(self.model.shape))

    def best(self, multiplier: float, start: Vertex | None = None) -> Vertex:
        start = start or vertex_of(self.model, self._cost, np.ones(self.model.shape))
        return iterate(self.model, self._cost, multiplier, start).vertex

    def lengthen(self, mixture: Sequence[tuple[Vertex, float]], bound: float) -> bool:
        if is_exact(model := self.model, model.penalty):
            return False
        occupancy = np.asarray(sum(share * vertex.occupancy(model) for vertex, share in mixture))
        if not self._weight * undercharge(model, model.penalty, occupancy) > MET * bound:
            return False
        if self.ages >= (longest := longest_cap(self._link)):
            raise InputError(
                f"a sensor waits longer than {self.ages:,} slots, which takes it past the limit of "
                f"{MAX_STATES:,} states; raise the capacity or its weight"
            )
        self.model, self._cost = _priced_model(
            self._link, self._weight, min(2 * self.ages, longest)
        )
        self.ages = self.model.shape[0]
        return True

    def chain(self, share: float, ages: int = 0, table: np.ndarray | None = None) -> LinkChain:
        return LinkChain(self._link, share, ages, table)

    def clocked_penalty(self, chances: Floats) -> float:
        """The clock becomes a part of the link's context."""
        model = build_model(self._link)
        period, contexts = len(chances), model.shape[2]
        tick = np.roll(np.eye(period), 1, axis=1)
        moves = np.array([np.kron(tick, one) for one in model.moves])
        clocked = model_of(
            self._link, moves, np.pad(model.start, (0, (period - 1) * contexts)), None
        )
        return penalty_of(long_run(clocked, np.ones(clocked.shape) * chances.repeat(contexts)))

    def rule(self, name: str) -> Floats:
        link = self._link
        if name == "whittle":
            return self._weight * link_indices(link)
        table = ages = np.arange(1.0, link.shape[0] + 1)[:, None, None] * link.can_send
        if name == "max-weight":
            table = self._weight * self.model.success * ages * (ages + 2)
        return np.broadcast_to(table, link.shape)

    def settle(self, multiplier: float, start: Vertex) -> float:
        self._greedy = iterate(self.model, self._cost, multiplier, start)
        return 0.0

    @property
    def spell(self) -> float:
        stay = np.diag(self._link.channel.transition)
        return float(1 / max(1 - stay.max(), 1e-9)) if len(stay) > 1 else 1.0

    def gains(self) -> Floats:
        return (self._greedy.multiplier - self._greedy.surcharge)[: self._link.shape[0]]

    def drifts(self, oldest: int | None) -> Floats:
        bias = self._greedy.bias[:oldest]
        drifts: Floats = self.model.expected(bias) - bias[..., None]
        return drifts.transpose(0, 2, 1, 3).reshape(len(drifts), -1, 2)

    def penalties(self, keys: Keys) -> Floats:
        return np.asarray(self._link.slot_penalty.at(keys.z + 1, keys.b))

    def success(self, keys: Keys) -> Floats:
        return np.asarray(self.model.success[keys.context])

    def worst_mistake(self, oldest: int) -> float:
        reached = oldest if self.model.penalty.power else None
        return float(np.abs(self._greedy.surcharge[:reached]).max())

    def can_starve(self, slots: int) -> bool:
        return self.model.penalty.power > 0 or len(self.model.penalty.table) > slots

    def cap_advice(self) -> str | None:
        cap = self._link.shape[0]
        if self.ages > cap and self._greedy.vertex.shares(self.model)[cap:].sum() > 0.05:
            return f"a policy sees ages only up to {cap}, so give the sensors age_cap={self.ages}"
        return None

    @property
    def last_age(self) -> float:
        return self._link.shape[0]

    def may_be_dropped(self, asks: Flags) -> bool:
        return not asks.reshape(self._link.shape)[-1].any(axis=-1).all()

    def rise_if_dropped(
        self, layout: Layout, batch: Batch, oldest: int, asks: Flags | None
    ) -> float | None:
        cap, _, contexts = self._link.shape
        counts = state_counts(layout, batch, max(cap, oldest) + 1, contexts)
        table = played_table(counts, cap, contexts).policy
        if asks is not None:
            table *= extend(asks.reshape(self._link.shape).astype(float), len(table))
        table = trimmed(table, cap)
        if not (run := long_run(build_model(self._link, len(table)), table)).stalls:
            return None
        plain = self.penalties(read_keys(layout, batch.keys)) @ batch.counts / batch.totals[SLOTS]
        return float(penalty_of(run) - plain)


def _priced_model(link: Scenario, weight: float, ages: int = 0) -> tuple[Model, Floats]:
    """Return the model and its costs, with a cap of at least its own, its penalty's and `ages`."""
    model = build_model(link)
    if (ages := max(ages, len(model.penalty.table))) > model.shape[0]:
        model = build_model(link, ages)
    return model, model.cost(weight * state_costs(model, model.penalty))


@lru_cache(maxsize=256)
def link_indices(link: Scenario) -> Floats:
    """Return the Whittle index of each state at a weight of 1, or 0 where sending never pays."""
    ages, _, contexts = link.shape
    check_size(2 * ages * contexts)
    model, cost = _priced_model(link, 1.0, ages * _LONGER if link.slot_penalty.power else 0)
    flags = 2 if link.penalty == "violation" else 1
    shape = model.shape[0], flags, contexts
    watched = np.zeros(shape, bool)
    watched[:ages] = possible_states(link).reshape(ages, flags, -1, contexts).any(axis=2)
    moves = moves_of(model, flags)
    lines = Lines(moves.idle, moves.served, cost[:, :flags].reshape(-1, 2))
    indices, relapse = raise_price(lines, 0.0, watched.ravel(), watched.ravel())
    if relapse is not None:
        z, b, context = map(int, np.unravel_index(relapse.state, shape))
        place = f"age {z + 1}, dispersion flag {b} and channel {context}"
        raise NoIndexError(relapse.reason(place), (z, b, context))
    return np.broadcast_to(indices.reshape(shape)[:ages], link.shape)
