"""What a slot costs the receiver. Every penalty has one form:

    table[min(age, L) - 1, b] * age ** power,

where b says that the dispersion is above its threshold. The violation is a table of zeros and ones.
A table of costs by age has a power of 0, and "age" has a table of ones.
"""

import reprlib
from typing import Any, NamedTuple

import numpy as np

from aoi_gym.link.limits import MAX_COST, MAX_STATES
from aoi_gym.support.checks import Floats, check_choice
from aoi_gym.support.errors import InputError

NAMES = ("violation", "age")


class Penalty(NamedTuple):
    """A penalty in that form. `table` has shape (L, 2), and is as short as it can be."""

    table: Floats
    power: int

    def at(self, age: Any, dispersed: Any) -> Any:
        """Return the penalty of slots with these uncapped ages and dispersion flags."""
        row = np.minimum(age, len(self.table)) - 1
        return self.table[row, np.asarray(dispersed, int)] * np.asarray(age, float) ** self.power


AGE = Penalty(np.ones((1, 2)), 1)


def build_penalty(penalty: str | tuple[float, ...], power: int, age_threshold: int) -> Penalty:
    """Return the penalty that a scenario's checked settings describe."""
    if penalty == "age":
        return AGE._replace(power=power)
    if penalty == "violation":
        table = np.ones((age_threshold + 1, 2))
        table[:-1, 0] = 0.0
        return Penalty(table, 0)
    costs = np.array(penalty[: telling_ages(penalty)])
    return Penalty(np.stack([costs, costs], axis=1), 0)


def telling_ages(costs: Any) -> int:
    """Return the length of a table of costs without the repeats of its last entry."""
    length = len(costs)
    while length > 1 and costs[length - 2] == costs[-1]:
        length -= 1
    return length


def check_penalty(penalty: Any) -> str | tuple[float, ...]:
    """Return a penalty's name, or its costs by age as a tuple."""
    if isinstance(penalty, str):
        return check_choice("penalty", penalty, NAMES)
    if isinstance(penalty, np.ndarray):
        penalty = penalty.tolist()
    if not isinstance(penalty, list | tuple | range):
        raise InputError(
            f'penalty must be "violation", "age" or a list of costs by age, not '
            f"{reprlib.repr(penalty)}"
        )
    if not 0 < len(penalty) <= MAX_STATES // 2:
        size = f"has {len(penalty):,} entries" if penalty else "is empty"
        raise InputError(
            f"the penalty table {size}; give 1 to {MAX_STATES // 2:,} costs, from age 1"
        )
    for age, cost in enumerate(penalty, 1):
        if not (isinstance(cost, int | float | np.integer | np.floating) and 0 <= cost <= MAX_COST):
            raise InputError(
                f"the penalty at age {age} is {reprlib.repr(cost)}; a cost must be finite and not "
                f"negative, from 0 to {MAX_COST:g}"
            )
    return tuple(map(float, penalty))
