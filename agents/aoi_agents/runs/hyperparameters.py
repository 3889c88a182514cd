"""An agent's keywords: in its name, as in `deep-ppo(learning_rate=1e-3)`, and in its run."""

import ast
import inspect
import math
import reprlib
from collections import UserDict
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral, Real
from typing import Any

import numpy as np

from aoi_gym import InputError
from aoi_gym.support.hints import Plain

_LONGEST_NAME = 2000
_CHOSEN: ContextVar[Plain] = ContextVar("hyperparameters")


class Hyperparameters(UserDict[str, Any]):
    """A built-in learner's settings. During a run they read as the user chose them."""

    def __getitem__(self, name: str) -> Any:
        return _CHOSEN.get(self.data).get(name, self.data[name])

    def __or__(self, others: Plain) -> dict[str, Any]:  # type: ignore[override]
        return {**self, **others}

    def checked(self, agent: str, chosen: Plain) -> dict[str, Any]:
        """Return the chosen values, each in the form of its default."""
        _check_known(agent, chosen, self.data)
        return {name: _like(self.data[name], name, value) for name, value in chosen.items()}


@contextmanager
def choosing(chosen: Plain) -> Iterator[None]:
    """Let every `Hyperparameters` give these values, in this thread alone."""
    token = _CHOSEN.set(chosen)
    try:
        yield
    finally:
        _CHOSEN.reset(token)


def is_chosen(name: str) -> bool:
    """Return whether the user set this keyword for the present run."""
    return name in _CHOSEN.get({})


def own_keywords(agent: str, learn: Callable[..., object], chosen: Plain) -> dict[str, Any]:
    """Return the keywords that a user's function runs with, its defaults included."""
    try:
        _, *others = inspect.signature(learn).parameters.values()
    except (TypeError, ValueError):
        return dict(chosen)
    named = [one for one in others if one.kind in (one.KEYWORD_ONLY, one.POSITIONAL_OR_KEYWORD)]
    if not any(one.kind is one.VAR_KEYWORD for one in others):
        _check_known(agent, chosen, [one.name for one in named])
    return {one.name: one.default for one in named if one.default is not one.empty} | dict(chosen)


def split_name(name: str) -> tuple[str, dict[str, Any]]:
    """Return an agent's bare name and its keywords. Only literals are read, so no code runs."""
    bare, bracket, rest = name.partition("(")
    if not bracket:
        return name, {}
    try:
        call = ast.parse(f"agent({rest}" if len(name) <= _LONGEST_NAME else "", mode="eval").body
        if not (isinstance(call, ast.Call) and isinstance(call.func, ast.Name)) or call.args:
            raise ValueError
        keywords = {one.arg: ast.literal_eval(one.value) for one in call.keywords if one.arg}
        if len(keywords) < len(call.keywords):
            raise ValueError
    except (SyntaxError, TypeError, ValueError, MemoryError, RecursionError):
        raise InputError(
            f"the agent {reprlib.repr(name)} must give each keyword once, as a plain number, text, "
            "list or dict, as in deep-ppo(learning_rate=1e-3, n_epochs=8)"
        ) from None
    return bare.strip(), keywords


def joined_name(bare: str, keywords: Plain) -> str:
    """Return the one name of an agent with these keywords, however they were written."""
    values = {name: x.item() if isinstance(x, np.generic) else x for name, x in keywords.items()}
    listed = ", ".join(f"{name}={values[name]!r}" for name in sorted(values))
    return f"{bare}({listed})" if keywords else bare


def _check_known(agent: str, chosen: Plain, known: Collection[str]) -> None:
    for name in chosen:
        if name not in known:
            fix = f"its keywords are {', '.join(known)}" if known else "it takes none"
            raise InputError(f"{agent} has no keyword {reprlib.repr(name)}; {fix}")


def _like(default: object, name: str, value: Any) -> Any:
    if isinstance(default, tuple):  # A schedule's first and last value. One number holds all along.
        values = value if isinstance(value, list | tuple) else [value] * len(default)
        if len(values) == len(default):
            return tuple(map(_like, default, [name] * len(default), values))
    elif isinstance(default, dict) and isinstance(value, dict):
        return value
    elif isinstance(value, Real) and not isinstance(value, bool) and 0 <= float(value) < math.inf:
        if isinstance(default, float):
            return float(value)
        if isinstance(default, int) and isinstance(value, Integral) and (value or not default):
            return int(value)
    kinds = {float: "a number of 0 or more", int: "a positive integer", dict: "a dict"}
    wanted = kinds.get(type(default), "one number, or as many as its default has")
    raise InputError(f"{name} must be {wanted}, like {default!r}, not {reprlib.repr(value)}")
