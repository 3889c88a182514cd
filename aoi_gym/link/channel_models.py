"""Standard channel models. Each returns a transition matrix and the success probabilities."""

import math
from collections.abc import Callable, Sequence
from decimal import Decimal, InvalidOperation
from itertools import pairwise
from typing import Any

import numpy as np

from aoi_gym.link.limits import MAX_CHANNEL_STATES
from aoi_gym.support.checks import check_integer, check_number
from aoi_gym.support.errors import InputError

Tables = tuple[Any, Any]


def gilbert_elliott(*, correlation: float, success: Sequence[float]) -> Tables:
    """See `Channel.gilbert_elliott`."""
    # Decimal arithmetic makes 0.9 give exactly the 0.05 that a user would type.
    memory = Decimal(repr(check_number("correlation", correlation, "[-1, 1)")))
    stay, leave = float((1 + memory) / 2), float((1 - memory) / 2)
    return [[stay, leave], [leave, stay]], success


def netem(
    *,
    p: float | str,
    r: float | str | None = None,
    bad_loss: float | str = 1.0,
    good_loss: float | str = 0.0,
) -> Tables:
    """See `Channel.netem`."""
    to_bad = _share("p", p, "(0, 1]")
    to_good = 1 - to_bad if r is None else _share("r", r, "(0, 1]")
    transition = [[1 - to_bad, to_bad], [to_good, 1 - to_good]]
    success = [1 - _share("good_loss", good_loss), 1 - _share("bad_loss", bad_loss)]
    return np.array(transition, dtype=float), np.array(success, dtype=float)


def _share(name: str, value: float | str, interval: str = "[0, 1]") -> Decimal:
    try:
        if isinstance(value, str) and value.strip().endswith("%"):
            return Decimal(
                repr(check_number(name, float(Decimal(value.strip()[:-1]) / 100), interval))
            )
        return Decimal(repr(check_number(name, value, interval)))
    except (InvalidOperation, InputError):
        raise InputError(
            f'{name} must be a probability in {interval} or a percentage such as "5%", '
            f"not {value!r}"
        ) from None


def rayleigh(
    *,
    mean_snr_db: float,
    doppler_hz: float,
    slot_seconds: float,
    states: int,
    packet_bits: int = 128,
) -> Tables:
    """See `Channel.rayleigh`.

    The SNR, divided by its mean, is exponential. It crosses the level x downwards at the rate
    sqrt(2 pi x) f exp(-x), for Doppler frequency f. That rate times the slot length, over a
    state's probability 1/n, is the chance of moving across x in one slot.
    """
    mean_snr = 10 ** (check_number("mean_snr_db", mean_snr_db, "[-100, 100]") / 10)
    speed = check_number("doppler_hz", doppler_hz, "(0, inf)")
    speed *= check_number("slot_seconds", slot_seconds, "(0, inf)")
    n = check_integer("states", states, 1, MAX_CHANNEL_STATES)
    bits = check_integer("packet_bits", packet_bits, 1, 1_000_000)

    levels = -np.log1p(-np.arange(1, n) / n)
    crossing = n * speed * np.sqrt(2 * np.pi * levels) * np.exp(-levels)
    transition = np.diag(crossing, 1) + np.diag(crossing, -1)
    leaving = transition.sum(axis=1)
    if leaving.max() > 1:
        raise InputError(
            f"doppler_hz * slot_seconds is {speed:.4g}, which makes a probability negative; with "
            f"{n} states keep it under {speed / leaving.max():.4g}, or use fewer states"
        )
    edges = [0.0, *levels, math.inf]
    success = [_packet_success(low, high, mean_snr, bits) for low, high in pairwise(edges)]
    return transition + np.diag(1 - leaving), success


def _packet_success(low: float, high: float, mean_snr: float, bits: int) -> float:
    """Mean chance that all the BPSK bits arrive, given that SNR / mean lies in [low, high)."""
    from scipy.integrate import quad

    def lost(level: float) -> float:
        bit_error = math.erfc(math.sqrt(level * mean_snr)) / 2
        return -math.expm1(bits * math.log1p(-bit_error)) * math.exp(-level)

    # Past an SNR of 60 no packet is lost, and past a level of 60 no slot falls.
    end = max(low, min(high, 60 / mean_snr, 60))
    loss = quad(lost, low, end, epsabs=1e-13)[0] / (math.exp(-low) - math.exp(-high))
    # Rounding keeps a saved scenario equal to its model from one SciPy to the next.
    return round(max(0.0, 1 - loss), 9)


MODELS: dict[str, Callable[..., Tables]] = {
    "gilbert_elliott": gilbert_elliott,
    "netem": netem,
    "rayleigh": rayleigh,
}
