"""Checks for the values that users pass in. Each returns the value in its plain Python type."""

import difflib
import inspect
import math
import reprlib
from collections.abc import Callable, Collection, Iterable, Mapping
from fractions import Fraction
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aoi_gym.support.errors import InputError

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]
_REALS = int, float, Fraction


def as_array(value: Any) -> NDArray[Any]:
    """`np.asarray`, which also takes tensors that have gradients or are on another device.

    Fractions become floats.
    """
    try:
        array = np.asarray(value)
    except (RuntimeError, TypeError):
        if isinstance(value, list | tuple):
            return np.asarray([as_array(one) for one in value])
        if not hasattr(value, "detach"):
            raise
        return np.asarray(value.detach().tolist())
    if array.dtype.hasobject and all(
        -1e308 < x < 1e308 if isinstance(x, _REALS) else 0 for x in array.flat
    ):
        return array.astype(float)
    return array


def check_integer(name: str, value: Any, low: int = 1, high: float = math.inf) -> int:
    """Return `value` if it is an integer in [low, high]."""
    if isinstance(value, Integral) and not isinstance(value, bool) and low <= int(value) <= high:
        return int(value)
    if high < math.inf:
        wanted = f"an integer from {low} to {high:,}"
    else:
        wanted = "a positive integer" if low == 1 else f"an integer of {low} or more"
    raise InputError(f"{name} must be {wanted}, not {reprlib.repr(value)}")


def check_number(name: str, value: Any, interval: str = "(-inf, inf)") -> float:
    """Return `value` if it is a number in `interval`, which is written like "(0, 1]"."""
    low, high = map(float, interval[1:-1].split(","))
    number: Any = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, Real) and not isinstance(value, bool) and abs(number) < 1e308:
        above = number >= low if interval[0] == "[" else number > low
        below = number <= high if interval[-1] == "]" else number < high
        if above and below:
            return float(number)
    wanted = "a finite number" if interval == "(-inf, inf)" else f"a number in {interval}"
    raise InputError(f"{name} must be {wanted}, not {reprlib.repr(value)}")


def check_choice(name: str, value: Any, choices: Collection[str]) -> str:
    """Return `value` if it is one of `choices`; otherwise suggest the nearest."""
    if isinstance(value, str) and value in choices:
        return value
    nearest = difflib.get_close_matches(str(value).lower(), choices, n=1)
    fix = f"did you mean {nearest[0]!r}?" if nearest else f"use one of: {', '.join(choices)}"
    raise InputError(f"unknown {name} {reprlib.repr(value)}; {fix}")


def check_probabilities(name: str, value: Any) -> Floats:
    """Return `value` as a new C-ordered float array, if every entry lies in [0, 1]."""
    try:
        given = as_array(value)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths; make them equal") from None
    if given.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold numbers in [0, 1], not {reprlib.repr(value)}")
    array = np.array(given, dtype=np.float64, order="C")
    valid = (array >= 0) & (array <= 1)
    if not valid.all():
        index = np.unravel_index(valid.argmin(), array.shape)
        place = "".join(f"[{i}]" for i in index)
        raise InputError(f"{name}{place} is {array[index]}; use a probability in [0, 1]")
    return array


def check_flag(name: str, value: Any) -> bool:
    """Return `value` if it is true or false."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    raise InputError(f"{name} must be true or false, not {reprlib.repr(value)}")


def refuse_others(
    names: Iterable[str], noun: str, takers: Mapping[str, Callable[..., Any]], mark: str = ""
) -> None:
    """Refuse an option that `takers[noun]` lacks, and say whose it is. A `mark` makes it a flag."""
    for name in names:
        owners = [own for own, one in takers.items() if name in inspect.signature(one).parameters]
        if noun not in owners:
            verdict = f"is for {' or '.join(owners)}, not" if owners else "does not apply to"
            shown = mark + name.replace("_", "-") if mark else name
            raise InputError(f"{shown} {verdict} {noun}; leave it out")
