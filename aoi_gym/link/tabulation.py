"""From a function of an observation to a policy table, if the function is a table at all.

One that samples its action, or that has memory, would get a score by luck. So it is asked again, in
another order and along a path, and for much longer if it is seen to draw random numbers.
"""

import gc
import math
import random
import sys
from collections.abc import Callable
from itertools import islice
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from aoi_gym.link.observations import encode, factor, shape_of
from aoi_gym.link.scenario import Axes
from aoi_gym.support.checks import Floats, Integers, as_array, check_probabilities
from aoi_gym.support.errors import InputError

# The repeated questions: if some answer is a probability, if all are actions, and if it draws.
_QUESTIONS, _QUESTIONS_OF_ACTIONS, _QUESTIONS_IF_DRAWING = 256, 2048, 50_000
_PATH = 1024
_OBJECTS_SEARCHED = 2000


class UnsteadyError(InputError):
    """The function is no table: it changed an answer to an `observation` of this kind."""

    observation = "factored"


def tabulate(policy: Callable[[Any], Any], axes: Axes, observation: str) -> Floats:
    """Ask `policy` about every observation, and refuse it if it ever changes an answer."""

    def ask(states: Integers) -> list[Any]:
        observations = (encode(observation, axes, state) for state in factor(axes, states))
        try:
            answers = [as_array(policy(one)) for one in observations]
        except (TypeError, IndexError, ValueError, RuntimeError) as error:
            error.add_note(f'It got a "{observation}" observation; observation= sets the form.')
            raise
        if any(answer.size != 1 for answer in answers):
            raise InputError("a policy function must return one number, the transmit probability")
        return [answer.item() for answer in answers]

    size, has_drawn = math.prod(axes), watch_draws(policy)
    table = check_probabilities("policy", np.reshape(ask(np.arange(size)), shape_of(axes)))
    questions = _QUESTIONS_OF_ACTIONS if np.isin(table, (0, 1)).all() else _QUESTIONS
    if has_drawn():
        questions = max(_QUESTIONS_IF_DRAWING, 4 * size)
    asked = np.random.default_rng(0).permutation(max(questions, size))[:questions] % size
    for states in (*np.array_split(asked, questions // _QUESTIONS), _path(table)):
        if not np.allclose(ask(states), table.flat[states], atol=1e-5):
            error = UnsteadyError(
                "the policy function gave two answers for one observation; return the probability "
                "of transmitting, not a sampled action. An agent with memory gets its gap from "
                "aoi_baselines.score_env, and plain averages from rollout_env"
            )
            error.observation = observation
            raise error
    return table


def _path(table: Floats) -> Integers:
    """Return states that follow each other as in play. Some memories stir only on such a path."""
    rng, (ages, _, contexts) = np.random.default_rng(0), table.shape
    path, (z, b, context) = [], (0, 0, 0)
    for slot, (send, move, flag) in enumerate(rng.random((_PATH, 3)).tolist()):
        path.append((2 * z + b) * contexts + context)
        # The second half is one long outage.
        if slot < _PATH // 2 and send < table[z, b, context] / 2:
            z, b = -1, int(flag < 0.3)
        z = min(z + 1, ages - 1)
        context = int(move * 10 * contexts) if move < 0.1 else context
    return np.array(path)


def watch_draws(policy: object) -> Callable[[], bool]:
    """Return a function that says whether a generator within the policy's reach has moved since."""
    generators = _generators_near(policy)
    before = _states_of(generators)
    return lambda: _states_of(generators) != before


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
