"""The exact finite model of a scenario.

A state is (z - 1, b, x): the capped age, the dispersion flag and the context (`Scenario.shape`).
The context is what the sensor knows of the channel, and then the state of its automaton. Whatever
the delay, it is Markov given each slot's outcome, so three matrices describe it.
`moves[outcome][x, x']` is the probability of that outcome and of the next context:

    moves[IDLE]                      has rows that sum to 1, for a slot without a transmission;
    moves[LOST] + moves[DELIVERED]   has rows that sum to 1, for a slot with one.

Where the sensor cannot send, `moves[LOST]` is `moves[IDLE]`, and no transmission is counted.

Without a delivery, z climbs to its cap and b stays. The delivery of a packet of age k = `lag[x]`
sets z to k + 1, and b to z - k > d0. A *landing* is a pair of such a k and a next context.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from aoi_gym.link.moves import context_moves, state_moves
from aoi_gym.link.penalties import Penalty
from aoi_gym.link.scenario import Scenario, Shape
from aoi_gym.link.sensors.automaton import DELIVERED as DELIVERED
from aoi_gym.link.sensors.automaton import IDLE as IDLE
from aoi_gym.link.sensors.automaton import LOST as LOST
from aoi_gym.link.sensors.automaton import Sensor
from aoi_gym.support.checks import Flags, Floats, Integers

# The model as compiled code reads it: (starts, targets, chances, late, landings, order).
# Context x has the moves from `starts[x]` to `starts[x + 1]`. A move's row of `targets` holds its
# next context and its landing, and its row of `chances` the chance of each outcome. A delivery in
# context x sets the flag from the age index `late[x]` on. `order` is that of the nodes of `sweeps`.
Rules = tuple[Integers, Integers, Floats, Integers, Integers, Integers]


@dataclass(frozen=True, eq=False)
class Model:
    """A scenario as arrays.

    Attributes:
        moves: Shape (3, m, m), for m contexts.
        start: The law of the context after a reset, shape (m,).
        too_old: Whether each state violates the age threshold, shape (H, 2, m).
        too_dispersed: Whether each state violates the dispersion threshold, shape (H, 2, m).
        lag, can_send, level: The sensor's `packet_age`, `can_send` and `level`, shape (m,).
        penalty: The scenario's. `tails.state_costs` makes a cost for each state of it.
        landings: The age index and the context of each landing, shape (2, L). Without any lag
            they are the contexts themselves.
    """

    moves: Floats
    start: Floats
    dispersion_threshold: int
    too_old: Flags
    too_dispersed: Flags
    lag: Integers
    penalty: Penalty
    can_send: Flags
    level: Integers
    landings: Integers

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "landings" not in state:  # In older pickles, a delivery's column y was its landing.
            zeros = np.zeros(len(state["start"]), np.int64)
            lag, moves = state.setdefault("lag", zeros), state["moves"]
            contexts = np.arange(len(lag)) - lag
            moves[DELIVERED] = moves[DELIVERED] @ np.eye(len(lag))[contexts]
            state |= {"can_send": zeros == 0, "level": zeros, "landings": np.array([lag, contexts])}
        vars(self).update(state)

    @cached_property
    def rules(self) -> Rules:
        """The first argument of each sweep."""
        m, (ages, contexts) = len(self.start), self.landings
        # A move's column is the next context if it is idle or lost, and else its landing.
        moves = np.zeros((3, m, max(m, len(ages))))
        moves[:DELIVERED, :, :m] = self.moves[:DELIVERED]
        lands = self.moves[DELIVERED][:, contexts] * (self.lag[:, None] == ages)
        moves[DELIVERED, :, : len(ages)] = lands
        sources, columns = np.nonzero(moves.any(axis=0))
        levels = np.concatenate([self.level[contexts]] * 2 + [self.level] * 2)
        return (
            np.searchsorted(sources, np.arange(m + 1)),
            np.minimum.outer(columns, [m - 1, len(ages) - 1]),
            np.ascontiguousarray(moves[:, sources, columns].T),
            self.dispersion_threshold + self.lag,
            self.landings,
            np.argsort(levels, kind="stable"),
        )

    def at_landings(self, values: Floats) -> Floats:
        """Pick from `values`, shape (H, 2, m), the states where deliveries land: (2, L)."""
        return np.ascontiguousarray(values[self.landings[0], :, self.landings[1]].T)

    @property
    def first_landing(self) -> Floats:
        """The law of the state after a reset, over the landings, shape (L,)."""
        return np.asarray(self.start[self.landings[1]] * (self.landings[0] == 0))

    @property
    def shape(self) -> Shape:
        """The shape of a policy."""
        return len(self.too_old), 2, len(self.start)

    @property
    def violating(self) -> Flags:
        """Whether each state violates either threshold, shape (H, 2, m)."""
        return self.too_old | self.too_dispersed

    @property
    def success(self) -> Floats:
        """The chance that a transmission is delivered in each context, shape (m,)."""
        return np.asarray(self.moves[DELIVERED].sum(axis=1))

    def expected(self, values: Floats) -> Floats:
        """Return the mean of `values` one slot after each state and action, shape (H, 2, m, 2)."""
        ages, moves = np.arange(len(values)), self.moves
        older = values[np.minimum(ages + 1, len(values) - 1)]
        within, above = np.einsum("xy,xby->bx", moves[DELIVERED], values[self.lag])
        landed = np.where(ages[:, None] >= self.dispersion_threshold + self.lag, above, within)
        return np.stack([older @ moves[IDLE].T, older @ moves[LOST].T + landed[:, None]], -1)

    def cost(self, state_cost: Floats | Flags, transmit_cost: Floats | float = 0.0) -> Floats:
        """Return the cost of each state and action, shape (H, 2, m, 2)."""
        table = np.empty((*self.shape, 2))
        table[..., 0], table[..., 1] = state_cost, state_cost + transmit_cost * self.can_send
        return table


def build_model(scenario: Scenario, ages: int | None = None) -> Model:
    """Return the model of `scenario`, with its own cap or with `ages`."""
    return model_of(scenario, *context_moves(scenario), ages)


def model_of(scenario: Scenario, moves: Floats, start: Floats, ages: int | None) -> Model:
    """Return a scenario's model, with any knowledge of the channel in place of its own."""
    too_old, too_dispersed = np.zeros((2, ages or scenario.shape[0], 2, len(start)), bool)
    too_old[scenario.age_threshold :] = True
    too_dispersed[:, 1] = True
    lag, can_send, level, landings = _by_context(scenario.sensor, len(start))
    head = moves, start, scenario.dispersion_threshold, too_old, too_dispersed
    return Model(*head, lag, scenario.slot_penalty, can_send, level, landings)


@lru_cache(maxsize=16)
def _by_context(sensor: Sensor, m: int) -> tuple[Integers, Flags, Integers, Integers]:
    """Return a model's `lag`, `can_send`, `level` and `landings`, of which a reset is one."""
    possible = np.full((sensor.oldest_packet + 1, sensor.size), sensor.oldest_packet == 0)
    senders = np.flatnonzero(sensor.can_send)
    possible[sensor.packet_age[senders, None], sensor.following[senders, DELIVERED]] = True
    possible[0, sensor.following[-1]] = True
    states, (own_ages, own_states) = np.arange(m) % sensor.size, np.nonzero(possible)
    contexts = np.add.outer(np.arange(0, m, sensor.size), own_states)
    landings = np.array([np.tile(own_ages, len(contexts)), contexts.ravel()])
    return sensor.packet_age[states], sensor.can_send[states], sensor.level[states], landings


def outcome_matrices(model: Model) -> list[Any]:
    """Return the sparse state-to-state matrix of each outcome, with states in C order."""
    return state_moves(model.moves, model.lag, model.shape[0], model.dispersion_threshold)
