"""From a function of an observation to a policy table, if the function is a table at all.

One that samples its action, or that has memory, would get a score by luck. So it is asked again, in
another order and along a path, and for much longer if it is seen to draw random numbers.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from aoi_gym.link.observations import encode, factor, shape_of
from aoi_gym.link.scenario import Axes
from aoi_gym.support.checks import Floats, Integers, as_array, check_probabilities
from aoi_gym.support.errors import InputError
from aoi_gym.support.randomness import watch_draws

# The repeated questions: if some answer is a probability, if all are actions, and if it draws.
_QUESTIONS, _QUESTIONS_OF_ACTIONS, _QUESTIONS_IF_DRAWING = 256, 2048, 50_000
_PATH = 1024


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
    check_steady(ask, table.ravel(), has_drawn(), _path(table), observation)
    return table


def check_steady(
    ask: Callable[[Integers], Any], table: Floats, draws: bool, path: Integers, observation: str
) -> None:
    """Ask about states again, in another order and along a path, and compare with their rows."""
    size = len(table)
    questions = _QUESTIONS_OF_ACTIONS if np.isin(table, (0, 1)).all() else _QUESTIONS
    questions = max(_QUESTIONS_IF_DRAWING, 4 * size) if draws else questions
    asked = np.random.default_rng(0).permutation(max(questions, size))[:questions] % size
    for states in (*np.array_split(asked, questions // _QUESTIONS), path):
        if not np.allclose(ask(states), table[states], atol=1e-5):
            error = UnsteadyError(
                "the policy function gave two answers for one observation; return the probability "
                "of transmitting or of each action, not a sampled action. An agent with memory "
                "gets its gap from aoi_baselines.score_env, and plain averages from rollout_env"
            )
            error.observation = observation
            raise error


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
