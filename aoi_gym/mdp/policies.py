"""An MDP's policy tables: check them, build them from a function, and read their files."""

import reprlib
import warnings
from bisect import bisect_right
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from aoi_gym.link.observations import MODES as _SHOWN
from aoi_gym.link.pacing import PacedPolicy
from aoi_gym.link.policy import ROUNDING, not_a_table, reading_policy, write_policy
from aoi_gym.link.tabulation import check_steady
from aoi_gym.mdp.dynamics import dynamics_of, played_actions
from aoi_gym.mdp.mdp import ConstrainedMDP, as_mdp
from aoi_gym.mdp.observations import Observer
from aoi_gym.problem import ProblemLike
from aoi_gym.support.checks import Floats, Integers, as_array, check_choice
from aoi_gym.support.errors import InputError
from aoi_gym.support.files import PathLike
from aoi_gym.support.randomness import watch_draws

MODES = ("state", *_SHOWN)
_PATH = 1024


class SavedMDPPolicy(NamedTuple):
    """The content of an MDP's policy file."""

    mdp: ConstrainedMDP
    policy: Floats


def mdp_table(mdp: ConstrainedMDP, policy: object, observation: str = "state") -> Floats:
    """Return a policy as a checked table of shape (S, A), as the environment would play it."""
    check_choice("observation", observation, MODES)
    if isinstance(policy, PacedPolicy):
        raise InputError("a paced policy is for one link, not an MDP; give a table or a function")
    if callable(policy):
        table = _tabulate(mdp, policy, observation)
    elif hasattr(policy, "policy"):
        raise not_a_table(policy)
    else:
        table = _from_array(mdp, policy)
    places = played_actions(mdp) + mdp.actions * np.arange(len(table))[:, None]
    played = np.bincount(places.ravel(), table.ravel(), table.size)
    return np.asarray(played, float).reshape(mdp.shape)


def _from_array(mdp: ConstrainedMDP, policy: object) -> Floats:
    try:
        given = as_array(policy)
    except ValueError:
        raise InputError("policy has rows of different lengths; make them equal") from None
    untimed = mdp.tables.untimed
    if mdp.horizon and given.shape[:1] == (untimed[-1] + 1,):  # It acts alike at all times.
        given = given[untimed]
    if given.dtype.kind not in "biuf" or given.shape not in (mdp.shape, mdp.shape[:1]):
        found = f"shape {given.shape}" if given.ndim else reprlib.repr(policy)
        raise InputError(
            f"policy must be a function, a table of shape {mdp.shape} or an action for each state, "
            f"in the order of mdp.states, not {found}"
        )
    return _rows(mdp, given, np.arange(len(given)))


def _rows(mdp: ConstrainedMDP, answers: Any, states: Integers) -> Floats:
    """Return the probabilities that the answers for these states stand for."""
    rows = np.asarray(answers, float)
    if rows.ndim == 1 and mdp.actions == 2:
        rows = np.column_stack([1 - rows, rows])
    elif rows.ndim == 1:
        rows = 1.0 * (rows[:, None] == np.arange(mdp.actions))
    sums = rows.sum(axis=1, keepdims=True)
    for row in np.flatnonzero(~((rows >= 0) & (np.abs(sums - 1) <= ROUNDING)).all(axis=1))[:1]:
        raise _no_answer(mdp, states[row], answers[row])
    return np.asarray(rows / np.where(np.abs(sums - 1) > 1e-13, sums, 1.0))


def _no_answer(mdp: ConstrainedMDP, state: int, answer: Floats) -> InputError:
    one = f"an action from 0 to {mdp.actions - 1}"
    return InputError(
        f"in state {mdp.states[state]!r} the policy gives {reprlib.repr(answer.tolist())}; give "
        f"{'the probability of action 1' if mdp.actions == 2 else one}, or {mdp.actions} "
        "probabilities that sum to 1"
    )


def _shower(mdp: ConstrainedMDP, mode: str) -> Callable[[int], object]:
    is_own = check_choice("observation", mode, MODES) == "state"
    first = mdp.states[0] if isinstance(mdp.states[0], tuple) else mdp.states[:1]
    entries = zip(mdp.tables.types, first, strict=False)
    if is_own and (lost := [name for name, x in entries if ":" in name and type(x) is int]):
        warnings.warn(
            f"the states of this MDP hold members of {lost[0]}, but no one such class was defined "
            "when it was read, so the policy gets plain numbers; import it first, or use ==",
            stacklevel=6,
        )
    return mdp.states.__getitem__ if is_own else Observer(mdp, mode)


def _read_answers(mdp: ConstrainedMDP, answers: list[Any], states: Integers) -> Floats:
    for state, answer in zip(states, answers, strict=True):
        if answer.size not in (1, mdp.actions) or answer.dtype.kind not in "biuf":
            raise _no_answer(mdp, state, answer)
    is_distribution = np.array([one.ndim > 0 and one.size == mdp.actions for one in answers])
    rows = np.empty((len(states), mdp.actions))
    for chosen, shape in ((is_distribution, (-1, mdp.actions)), (~is_distribution, (-1,))):
        if own := [answers[i].ravel() for i in np.flatnonzero(chosen)]:
            rows[chosen] = _rows(mdp, np.reshape(own, shape), states[chosen])
    return rows


def sampler(
    mdp: ConstrainedMDP, policy: Callable[..., ArrayLike], mode: str
) -> Callable[[int], int]:
    """Return a function from a state's number to an action, drawn from what `policy` answers."""
    show, rng, count = _shower(mdp, mode), np.random.default_rng(0), mdp.actions

    def act(state: int) -> int:
        answer = policy(show(state))
        if isinstance(answer, int | np.integer | np.bool_) and 0 <= answer < count:
            return int(answer)
        law = _read_answers(mdp, [as_array(answer)], np.array([state]))
        return bisect_right(law[0, :-1].cumsum(), rng.random())

    return act


def _tabulate(mdp: ConstrainedMDP, policy: Callable[..., ArrayLike], mode: str) -> Floats:
    show, has_drawn, terminal = _shower(mdp, mode), watch_draws(policy), mdp.terminal

    def ask(states: Integers) -> Floats:
        try:
            # Nothing is done in a terminal state, so the function need not know any.
            answers = [
                np.array(0) if terminal[state] else as_array(policy(show(state)))
                for state in states.tolist()
            ]
        except (AttributeError, TypeError, IndexError, ValueError, RuntimeError) as error:
            error.add_note(f'It got the form "{mode}" of a state; observation= sets the form.')
            raise
        return _read_answers(mdp, answers, states)

    table = ask(np.arange(mdp.shape[0]))
    check_steady(ask, table, has_drawn(), _path(mdp, table), mode)
    return table


def _path(mdp: ConstrainedMDP, table: Floats) -> Integers:
    """Return states that follow each other as in play. Some memories stir only on such a path."""
    dynamics, rng = dynamics_of(mdp), np.random.default_rng(0)
    path, choices = [int(mdp.tables.start.argmax())], table.cumsum(axis=1)[:, :-1]
    for choice, draw in rng.random((_PATH, 2)).tolist():
        pair = path[-1] * mdp.actions + bisect_right(choices[path[-1]], choice)
        after = dynamics.targets[bisect_right(dynamics.thresholds, draw, *dynamics.spans[pair])]
        path.append(path[0] if dynamics.terminal[after] else after)
    return np.array(path)


def save_mdp_policy(
    path: PathLike, mdp: ProblemLike, policy: object, *, overwrite: bool = False
) -> None:
    """Write a policy with its MDP's tables as JSON. A function is stored as its table."""
    mdp = as_mdp(mdp)
    write_policy(path, mdp, {"probabilities": mdp_table(mdp, policy).tolist()}, overwrite)


def load_mdp_policy(path: PathLike) -> SavedMDPPolicy:
    """Read an MDP's policy file, a run's folder or a benchmark's run file. This runs no code."""
    with reading_policy(path, ConstrainedMDP) as (mdp, document):
        return SavedMDPPolicy(mdp, mdp_table(mdp, document.get("probabilities")))
