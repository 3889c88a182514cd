"""What the copy of a wrapper holds in place of the things that must not or cannot be copied."""

import queue
import random
import threading
from collections.abc import Iterator
from multiprocessing.managers import BaseProxy
from pickle import PickleBuffer
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecEnv

from aoi_baselines.play.libraries import is_a

_PLAIN = (int, float, str, bytes, type(None))
_PICKLED = {
    *_PLAIN,
    bool,
    tuple,
    list,
    dict,
    set,
    frozenset,
    FunctionType,
    ModuleType,
    PickleBuffer,
}
# A copy of one of these would still reach the original, or wait for a thread that it lacks.
_CONNECTED = (queue.Queue, threading.Thread, BaseProxy, VecEnv)


class Sink:
    """Takes any call and does nothing. It shows the plain attributes of what it replaces."""

    def __init__(self, original: object = None) -> None:
        self._original = original

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        value = getattr(self._original, name, self)
        return value if isinstance(value, _PLAIN) else Sink()

    def __call__(self, *arguments: object, **options: object) -> "Sink":
        return self

    def __enter__(self) -> "Sink":
        return self

    def __exit__(self, *error: object) -> None:
        pass

    def __setitem__(self, key: object, value: object) -> None:
        pass


def stand_in(part: object) -> object:
    """Return what replaces `part` in a copy, or None if it is to be copied."""
    kind = type(part)
    if kind in _PICKLED:
        return None
    if isinstance(part, BaseAlgorithm | BaseCallback | Sink):  # A model holds its whole buffer.
        return part
    if isinstance(part, _CONNECTED) or hasattr(kind, "fileno") or is_a(part, "tqdm", "tqdm"):
        return Sink(part)
    if kind is type(threading.Lock()):
        return threading.Lock()
    if kind is type(threading.RLock()):
        return threading.RLock()
    if kind in cloudpickle.Pickler.dispatch_table or kind.__module__.startswith("numpy"):
        return None
    try:
        part.__reduce_ex__(cloudpickle.DEFAULT_PROTOCOL)
    except Exception:
        return _varied_numbers() if isinstance(part, Iterator) else Sink(part)
    return None


def _varied_numbers() -> Iterator[float]:
    """Sharing a generator would use it up. These values take both sides of most tests on it."""
    rng = random.Random(0)
    while True:
        yield rng.choice((0, 1, rng.random()))
