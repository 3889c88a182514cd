"""The Whittle index of an arm: the least price at which idling is best in each state.

For a fixed policy, what sending costs more than idling is affine in the price. So the price rises,
and a state changes its action where that line crosses zero. The arm is *indexable* if no state goes
back from idling to sending.

An arm can have several closed classes, where average costs alone do not decide. The index is then
the limit of discounted ones, so the values are then discounted by a hair. A link's always are.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from aoi_baselines.markov.long_run import SparseChain
from aoi_gym.support.checks import Flags, Floats
from aoi_gym.support.errors import InputError

MAX_STATES = 4_000
HAIR = 1e-8

# Prices that differ by less than this share are one price, since the discount blurs that much.
_SAME_PRICE = 1e-5
# With several closed classes the system is nearly singular, and keeps about this much accuracy.
_ROUNDING = 1e-6
# What rounding can do to a relative value, as a share of its terms.
_NOISE = 1e-15

# From the states that send to each state's level, slope and noise.
LinesOf = Callable[[Flags], tuple[Floats, Floats, Floats]]


class NoIndexError(InputError):
    """A sensor has no Whittle index, or none that can be found.

    Attributes:
        state: The state that shows it not to be indexable, if that is the reason. For a link it is
            a factored observation.
    """

    def __init__(self, message: str = "", state: object = None) -> None:
        super().__init__(message)
        self.state = state


class UndecidedError(Exception):
    """The long-run mean alone does not decide between the actions."""


class Relapse(NamedTuple):
    """A state that idles from one price, and sends again from a higher one."""

    state: int
    idle_at: float
    send_at: float

    def reason(self, place: str) -> str:
        """Say so, for the state of this name."""
        return (
            f"it is not indexable: at {place} it idles from a price of {self.idle_at:.4g} but "
            f'sends again from {self.send_at:.4g}; use "lagrangian"'
        )


def check_size(states: int) -> None:
    """Refuse an arm that is too large for its indices."""
    if states > MAX_STATES:
        raise NoIndexError(
            f'"whittle" takes sensors of up to {MAX_STATES:,} states; use "lagrangian"'
        )


def wrong_actions(sends: Flags, lines: tuple[Floats, Floats, Floats], price: float) -> Flags:
    """Return the states whose other action is better at this price, by more than rounding."""
    level, slope, noise = lines
    extra = level + slope * price
    return np.where(sends, extra, -extra) > noise + _ROUNDING * (abs(level) + abs(slope * price))


def raise_price(
    lines_of: LinesOf, price: float, watched: Flags, wanted: Flags, never: float | None = None
) -> tuple[Floats, Relapse | None]:
    """Return the indices of the `wanted` states, and any `watched` one that has none.

    No index is below the first `price`. A state that never idles gets `never`, or the last price.
    """
    sends, size, least = np.ones(len(watched), bool), len(watched), price
    # The price from which a state has idled, and that from which it has sent again.
    idle_at, send_at = np.full(size, np.nan), np.full(size, np.nan)
    for _ in range(50 * size):
        level, slope, noise = lines = lines_of(sends)
        if not (wrong := wrong_actions(sends, lines, price)).any():
            with np.errstate(divide="ignore", invalid="ignore"):
                crossing = np.where(np.where(sends, slope, -slope) > 1e-9, -level / slope, np.inf)
            following = max(price, float(crossing.min()))
            if (relapsed := watched & sends & (send_at > idle_at)).any():
                relapsed &= (following > _past(send_at, noise)) & (send_at > _past(idle_at, noise))
            if relapsed.any():
                state = int(relapsed.argmax())
                return idle_at, Relapse(state, float(idle_at[state]), float(send_at[state]))
            if following == np.inf or not (wanted & sends).any():
                rest = np.where(sends, price if never is None else never, least)
                return np.where(idle_at > least, idle_at, rest), None
            price, wrong = following, crossing <= following + 1e-12 * abs(following)
        sends, changed = sends ^ wrong, np.flatnonzero(wrong)
        for state in changed.tolist():
            if not sends[state]:
                send_at[state] = np.nan
                if np.isnan(idle_at[state]):
                    idle_at[state] = price * (abs(price) > noise[state])
                continue
            send_at[state] = price
            if price <= _past(idle_at[state], noise[state]):  # It never really idled.
                idle_at[state] = np.nan
    raise NoIndexError('rounding keeps its indices from settling; use "lagrangian"')


def _past(prices: Floats, noise: Floats) -> Floats:
    return prices + _SAME_PRICE * abs(prices) + noise


class Lines:
    """What sending costs more than idling in each state, as a line in the price, with its noise.

    A discount is a small chance of starting again. That chain's relative values have no huge common
    part, and each is exact to the rounding of its own terms, however steep the penalty.

    Args:
        costs: Of each state and action, shape (S, 2). None is negative.
    """

    def __init__(
        self, idle: sparse.csr_array, send: sparse.csr_array, costs: Floats, hair: float = HAIR
    ) -> None:
        size, discount = len(costs), 1 - hair
        places = np.arange(2 * size), np.zeros(2 * size, int)
        again = sparse.csr_array((np.full(2 * size, 1 - discount), places), (2 * size, size))
        self._rows = sparse.csr_array(discount * sparse.vstack([idle, send]) + again)
        self._rows.eliminate_zeros()
        self._change, self._costs = discount * (send - idle), costs
        self._law: Floats | None = None

    def __call__(self, sends: Flags) -> tuple[Floats, Floats, Floats]:
        """Return the level, the slope and the noise under this policy."""
        chain = SparseChain(self._rows[np.arange(len(sends)) + len(sends) * sends], self._law)
        if chain.count > 1:  # With a discount there is only one.
            raise UndecidedError
        idling, sending = self._costs.T
        cost = np.where(sends, sending, idling)
        signals, self._law = np.column_stack([cost, sends]), chain.law
        gains = chain.law @ signals
        values = chain.totals(np.column_stack([signals - gains, cost + gains[0]]))
        level, slope = (self._change @ values[:, :2]).T
        noise = _NOISE * (abs(self._change) @ values[:, 2]) + 1e-9 * gains[0]
        return level + (sending - idling), slope + 1, noise
