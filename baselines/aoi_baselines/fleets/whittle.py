"""The Whittle index of a sensor: the least price at which idling is best in each state.

For a fixed policy, what sending costs more than idling is affine in the price. So the price rises
from 0, and a state changes its action where that line crosses zero. The sensor is *indexable* if no
state goes back from idling to sending.

Our arms can have several closed classes, where average costs alone do not decide. The index is
then the limit of discounted ones, so the values here are discounted by a hair.
"""

from functools import lru_cache

import numpy as np
from scipy import sparse

from aoi_baselines.fleets.arms import Moves, moves_of
from aoi_baselines.fleets.relaxation import build_arm
from aoi_baselines.links.evaluation.metrics import possible_states
from aoi_baselines.markov.long_run import SparseChain
from aoi_gym.link.scenario import Scenario
from aoi_gym.support.checks import Flags, Floats
from aoi_gym.support.errors import InputError

MAX_STATES = 4_000

_DISCOUNT = 1 - 1e-8
# Prices that differ by less than this share are one price, since the discount blurs that much.
_SAME_PRICE = 1e-5
# With several closed classes the system is nearly singular, and keeps about this much accuracy.
_ROUNDING = 1e-6
# What rounding can do to a relative value, as a share of its terms.
_NOISE = 1e-15
# An index at the cap depends on later ages, so an unbounded penalty gets a cap this much longer.
_LONGER = 4


class NoIndexError(InputError):
    """A sensor has no Whittle index, or none that can be found."""


@lru_cache(maxsize=256)
def whittle_indices(scenario: Scenario) -> Floats:
    """Return the index of each state at a weight of 1, or 0 where sending never pays.

    Raises:
        NoIndexError: If a state that can occur goes back to sending as the price rises.
    """
    ages, _, contexts = scenario.shape
    if 2 * ages * contexts > MAX_STATES:
        raise NoIndexError(
            f'"whittle" takes sensors of up to {MAX_STATES:,} states; use "lagrangian"'
        )
    model, cost = build_arm(scenario, 1.0, ages * _LONGER if scenario.slot_penalty.power else 0)
    flags = 2 if scenario.penalty == "violation" else 1
    shape = model.shape[0], flags, contexts
    watched = np.zeros(shape, bool)
    watched[:ages] = possible_states(scenario).reshape(ages, flags, -1, contexts).any(axis=2)
    indices, relapse = _raise_price(
        moves_of(model, flags), cost[:, :flags, :, 0].ravel(), watched.ravel()
    )
    if relapse is not None:
        state, idle_at, send_at = relapse
        z, b, context = np.unravel_index(state, shape)
        raise NoIndexError(
            f"it is not indexable: at age {z + 1}, dispersion flag {b} and channel {context} it "
            f"idles from a price of {idle_at:.4g} but sends again from {send_at:.4g}; "
            'use "lagrangian"'
        )
    return np.broadcast_to(indices.reshape(shape)[:ages], scenario.shape)


def _raise_price(
    moves: Moves, cost: Floats, watched: Flags
) -> tuple[Floats, tuple[int, float, float] | None]:
    """Return the indices, and a state that shows the arm not to be indexable, if there is one."""
    size = len(cost)
    lines = _Lines(moves, cost)
    sends, price = np.ones(size, bool), 0.0
    # The price from which a state has idled, and that from which it has sent again.
    idle_at, send_at = np.full(size, np.nan), np.full(size, np.nan)
    for _ in range(50 * size):
        level, slope, noise = lines(sends)
        extra = level + slope * price
        wrong = np.where(sends, extra, -extra) > noise + _ROUNDING * (
            abs(level) + abs(slope) * price
        )
        if not wrong.any():
            with np.errstate(divide="ignore", invalid="ignore"):
                crossing = np.where(np.where(sends, slope, -slope) > 1e-9, -level / slope, np.inf)
            following = max(price, float(crossing.min()))
            relapsed = watched & sends & (following > send_at * (1 + _SAME_PRICE) + noise)
            relapsed &= send_at > idle_at * (1 + _SAME_PRICE) + noise
            if relapsed.any():
                state = int(relapsed.argmax())
                return idle_at, (state, float(idle_at[state]), float(send_at[state]))
            if following == np.inf or not (watched & sends).any():
                return np.where(idle_at > 0, idle_at, np.where(sends, price, 0.0)), None
            price, wrong = following, crossing <= following * (1 + 1e-12)
        sends = sends ^ wrong
        # A state that sends again at once never really idled.
        idle_at[wrong & sends & (price <= idle_at * (1 + _SAME_PRICE) + noise)] = np.nan
        idle_at = np.where(wrong & ~sends & np.isnan(idle_at), price * (price > noise), idle_at)
        send_at[wrong] = np.where(sends[wrong], price, np.nan)
    raise NoIndexError('rounding keeps its indices from settling; use "lagrangian"')


class _Lines:
    """What sending costs more than idling in each state, as a line in the price, with its noise.

    A discount is a small chance of starting again. That chain's relative values have no huge common
    part, and each is exact to the rounding of its own terms, however steep the penalty.
    """

    def __init__(self, moves: Moves, cost: Floats) -> None:
        idle, send, size = moves.idle, moves.lost + moves.delivered, len(cost)
        places = np.arange(2 * size), np.zeros(2 * size, int)
        again = sparse.csr_array((np.full(2 * size, 1 - _DISCOUNT), places), (2 * size, size))
        self._rows = sparse.csr_array(_DISCOUNT * sparse.vstack([idle, send]) + again)
        self._change, self._cost = _DISCOUNT * (send - idle), cost
        self._law: Floats | None = None

    def __call__(self, sends: Flags) -> tuple[Floats, Floats, Floats]:
        chain = SparseChain(self._rows[np.arange(len(sends)) + len(sends) * sends], self._law)
        signals, self._law = np.column_stack([self._cost, sends]), chain.law
        gains = chain.law @ signals
        values = chain.totals(np.column_stack([signals - gains, self._cost + gains[0]]))
        level, slope = (self._change @ values[:, :2]).T
        return level, slope + 1, _NOISE * (abs(self._change) @ values[:, 2]) + 1e-9 * gains[0]
