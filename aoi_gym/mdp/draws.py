"""A stand-in for NumPy's generator, which leads a step down every path through its draws.

A path is a *script*: a whole number with a field of bits for each branch, the first branch lowest.
A branch that lies past the script's last field takes its first option, and queues a script for each
of the others. A uniform draw is only the interval that its comparisons have left so far.
Each draw has the type that NumPy's has, so the step computes with it in the same way.
"""

import math
import operator
from collections.abc import Callable, Mapping, Sequence, Set
from contextvars import ContextVar
from functools import lru_cache, partial
from typing import Any, NoReturn

import numpy as np

# One state and action may have this many paths, and a path's script this many bits.
_MOST_PATHS, _MOST_BITS = 100_000, 4096
# An unbounded draw ends where at most this much probability is left, and its last value takes that.
TAIL = 1e-15
_OFFERED = (
    "write rng.random() < p for an event, rng.choice(values, p=chances) for one of a few values, "
    "rng.integers, rng.binomial, rng.poisson or rng.geometric; cut any other distribution into "
    "such values"
)
_ENDLESS = (
    "the step draws without end, or too often to list its outcomes; give a loop a limit, make one "
    "draw with rng.choice or rng.binomial, or draw once a slot and count in the state"
)
# A value, and its chance.
Options = Sequence[tuple[Any, float]]
Paths = Callable[[Any, int], None]


class Refusal(BaseException):
    """A draw that cannot be enumerated. A step's own `except Exception` lets it pass.

    A bare `except` does not, so the enumerator also looks for any that was made during a path.
    """

    def __init__(self, message: str) -> None:
        super().__init__(message)
        if (made := _REFUSALS.get(None)) is not None:
            made.append(self)


_REFUSALS: ContextVar[list[Refusal]] = ContextVar("refusals")


class _Opaque:
    """Refuses all that can be done with a number, but for what a subclass defines."""

    __array_ufunc__ = None  # So that a NumPy scalar on the left hands a comparison over.

    def _refuse(self, *_: Any) -> NoReturn:
        raise Refusal(
            "rng.random() can only be compared with a number, and the step computes with it, "
            f"converts it or returns it; {_OFFERED}"
        )


for _name in ("add", "sub", "mul", "truediv", "floordiv", "mod", "divmod", "pow"):
    setattr(_Opaque, f"__{_name}__", _Opaque._refuse)
    setattr(_Opaque, f"__r{_name}__", _Opaque._refuse)
for _name in ("int", "float", "index", "bool", "round", "neg", "pos", "abs", "eq", "ne", "hash"):
    setattr(_Opaque, f"__{_name}__", _Opaque._refuse)


def enumerator(step: Callable[..., Any], results: list[Any], chances: list[float]) -> Paths:
    """Return a function that appends what `step` returns on each path of a pair, and its chance.

    The path's variables are in this closure, which Python reads faster than attributes.
    """
    script, bit, chance, too_long = 0, 1, 1.0, 1 << _MOST_BITS
    queued: list[int] = []
    refusals: list[Refusal] = []
    _REFUSALS.set(refusals)

    def branch(options: Options) -> Any:
        nonlocal bit, chance
        if bit > script:
            if bit > too_long or len(queued) > _MOST_PATHS:
                raise Refusal(_ENDLESS)
            queued.extend(range(script + bit, script + bit * len(options), bit))
        value, own = options[script // bit % (field := 1 << (len(options) - 1).bit_length())]
        bit, chance = bit * field, chance * own
        return value

    class random(_Opaque):  # Its name shows in Python's own error for `rng.random(size)`.
        span: tuple[float, float] | None = None  # What is left of (0, 1), once it was compared.

        def __lt__(self, level: Any) -> Any:
            nonlocal bit, chance
            if type(level) is not float:
                return self._compare_other(level)
            if (span := self.span) is None:
                low, high = 0.0, 1.0
                below, above = level, 1.0 - level
            else:
                low, high = span
                below, above = (level - low) / (high - low), (high - level) / (high - low)
            if level >= high:
                return True
            if level <= low:
                return False
            if script & bit:
                bit += bit
                chance *= above
                self.span = level, high
                return False
            if bit > script:
                if bit > too_long:
                    raise Refusal(_ENDLESS)
                queued.append(script + bit)
            bit += bit
            chance *= below
            self.span = low, level
            return True

        def __gt__(self, level: Any) -> Any:
            return (self < level) ^ True

        def _compare_other(self, level: Any) -> Any:
            """NumPy's own booleans add up and invert otherwise than Python's."""
            if isinstance(level, np.ndarray) and level.ndim:
                raise Refusal(f"rng.random() is compared with a whole array; {_OFFERED}")
            is_below = self < float(level)
            return np.bool_(is_below) if isinstance(level, np.generic | np.ndarray) else is_below

        __le__, __ge__ = __lt__, __gt__

    class Generator:
        def choice(self, a: Any, size: Any = None, replace: Any = True, p: Any = None) -> Any:
            if isinstance(p, Mapping | Set):
                raise Refusal(f"p of rng.choice is a {type(p).__name__}; give a list, in a's order")
            values = range(a) if (a := np.array(a)).ndim == 0 else a
            chances = None if p is None else tuple(p)
            return values[branch(_one("choice", size) or _choices(len(values), chances))]

        def integers(
            self,
            low: int,
            high: Any = None,
            size: Any = None,
            dtype: Any = np.int64,
            endpoint: bool = False,
        ) -> Any:
            low, high = map(operator.index, (0, low) if high is None else (low, high))
            place = branch(_one("integers", size) or _choices(high - low + endpoint, None))
            return dtype(low + place) if callable(dtype) else np.dtype(dtype).type(low + place)

        def binomial(self, n: int, p: float, size: Any = None) -> Any:
            return branch(_one("binomial", size) or _binomial(operator.index(n), float(p)))

        def poisson(self, lam: float = 1.0, size: Any = None) -> Any:
            return branch(_one("poisson", size) or _unbounded("poisson", float(lam)))

        def geometric(self, p: float, size: Any = None) -> Any:
            return branch(_one("geometric", size) or _unbounded("geometric", float(p)))

    # `__getattr__` would slow every lookup, so NumPy's other names are properties.
    others = {name for name in dir(np.random.Generator) if name[0] != "_"} - {*vars(Generator)}
    for name in others - {"random"}:
        setattr(Generator, name, property(partial(_not_offered, name)))
    rng: Any = Generator()
    rng.random = random

    def paths(state: Any, action: int) -> None:
        nonlocal script, bit, chance
        script, most = 0, len(results) + _MOST_PATHS
        while True:
            bit, chance = 1, 1.0
            result = step(state, action, rng)
            if chance:
                results.append(result)
                chances.append(chance)
            else:
                most -= 1
            if refusals:
                raise refusals[0]
            if not queued:
                return
            if len(results) > most:
                raise Refusal(_ENDLESS)
            script = queued.pop()

    return paths


def _not_offered(name: str, _: object) -> NoReturn:
    raise Refusal(f"rng.{name} cannot be turned into tables; {_OFFERED}")


def _one(name: str, size: Any) -> Options:
    if size is not None:
        raise Refusal(f"rng.{name} takes no size here; call it once for each draw")
    return ()


def _check_count(count: int) -> None:
    if not 0 < count <= _MOST_PATHS:
        raise Refusal(f"a draw has {count:,} values; give it 1 to {_MOST_PATHS:,}")


@lru_cache(maxsize=1024)
def _choices(count: int, chances: tuple[float, ...] | None) -> Options:
    _check_count(count)
    if chances is None:
        return [(place, 1 / count) for place in range(count)]
    if len(chances) != count or not all(one >= 0 for one in chances):
        raise Refusal(f"rng.choice needs a probability from 0 to 1 for each value, not {chances}")
    if abs((total := math.fsum(chances)) - 1) > 1e-6:
        raise Refusal(f"the probabilities of rng.choice sum to {total:.9g}; make them sum to 1")
    return [(place, float(one) / total) for place, one in enumerate(chances) if one]


@lru_cache(maxsize=1024)
def _binomial(trials: int, chance: float) -> Options:
    from scipy.stats import binom  # It takes half a second to import.

    _check_count(trials + 1)
    if not 0 <= chance <= 1:
        raise Refusal(f"rng.binomial has the probability {chance}; give one from 0 to 1")
    law = binom.pmf(np.arange(trials + 1), trials, chance).tolist()
    return [(count, one) for count, one in enumerate(law) if one]


@lru_cache(maxsize=1024)
def _unbounded(name: str, parameter: float) -> Options:
    from scipy.stats import geom, poisson

    is_poisson = name == "poisson"
    if not (0 <= parameter < math.inf if is_poisson else 0 < parameter <= 1):
        wanted = "a mean of 0 or more" if is_poisson else "a probability above 0, up to 1"
        raise Refusal(f"rng.{name} is given {parameter}; give {wanted}")
    if parameter == (0 if is_poisson else 1):
        return [(int(parameter), 1.0)]
    # Each of these is past the value at which the tail is cut.
    reach = parameter + 10 * math.sqrt(parameter) + 30 if is_poisson else 40 / parameter
    _check_count(int(min(reach, 1e18)))
    distribution, values = (poisson if is_poisson else geom)(parameter), np.arange(int(reach) + 1)
    last = int(np.argmax(distribution.sf(values) <= TAIL))
    probabilities = distribution.pmf(values[: last + 1])
    probabilities[-1] += distribution.sf(last)
    probabilities /= probabilities.sum()
    return [(value, one) for value, one in enumerate(probabilities.tolist()) if one]
