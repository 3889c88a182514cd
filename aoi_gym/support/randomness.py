"""Notice that a user's function draws random numbers."""

import gc
import os
import random
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import islice
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

_OBJECTS_SEARCHED = 2000
_ONE_WATCHER = threading.RLock()


def watch_draws(policy: object) -> Callable[[], bool]:
    """Return a function that says whether a generator within the policy's reach has moved since."""
    generators = _generators_near(policy)
    before = _states_of(generators)
    return lambda: _states_of(generators) != before


@contextmanager
def watching_entropy(function: object) -> Iterator[Callable[[], bool]]:
    """Like `watch_draws`, but for the time since its last answer, and it sees new generators too.

    One that is made without a seed asks the system for entropy, through one of these two names.
    """
    thread, asked, has_moved = threading.get_ident(), False, watch_draws(function)

    def urandom(size: int) -> bytes:
        nonlocal asked
        asked |= threading.get_ident() == thread
        return real(size)

    def has_drawn() -> bool:
        nonlocal asked, has_moved
        verdict, asked, has_moved = asked or has_moved(), False, watch_draws(function)
        return verdict

    with _ONE_WATCHER:
        real = os.urandom
        vars(os)["urandom"] = vars(random)["_urandom"] = urandom
        try:
            yield has_drawn
        finally:
            vars(os)["urandom"] = vars(random)["_urandom"] = real


def _generators_near(policy: object) -> list[Any]:
    """Return the random generators that a function holds or names, by a short search."""
    found, queue, seen = [], [policy], {id(policy)}
    for item in islice(queue, _OBJECTS_SEARCHED):
        if isinstance(item, np.random.Generator | np.random.RandomState | random.Random):
            found.append(item)
            continue
        if isinstance(item, FunctionType):
            named = [item.__globals__.get(name) for name in item.__code__.co_names]
            held = [*named, item.__closure__, item.__defaults__]
        else:
            held = [] if isinstance(item, type | ModuleType) else gc.get_referents(item)
        for one in held[:100]:
            if id(one) not in seen:
                seen.add(id(one))
                queue.append(one)
    return [one for one in found if not isinstance(one, random.SystemRandom)]


def _states_of(generators: list[Any]) -> list[Any]:
    """Return the state of each of these generators, and of the global ones."""

    def state(generator: Any) -> Any:
        if isinstance(generator, np.random.Generator):
            return str(generator.bit_generator.state)
        if hasattr(generator, "getstate"):
            return generator.getstate()
        _, keys, *place = generator.get_state()
        return keys.tobytes(), place

    torch = sys.modules.get("torch")
    states = [state(generator) for generator in (*generators, random, np.random)]
    return [*states, torch.get_rng_state().numpy().tobytes()] if torch else states
