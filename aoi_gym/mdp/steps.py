"""From a step function to tables: follow every path from every state that can be reached."""

import gc
import operator
import reprlib
from array import array
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, pairwise
from typing import Any

import numpy as np

from aoi_gym.mdp.draws import Refusal, enumerator
from aoi_gym.mdp.tables import Tables, action_names, budget_array, no_action, place
from aoi_gym.support.checks import check_integer
from aoi_gym.support.errors import InputError
from aoi_gym.support.progress import PROGRESS
from aoi_gym.support.randomness import watching_entropy

# The moves that may be listed for each state that is allowed.
_MOVES_A_STATE = 100
# The states whose results are converted together, at the speed of C.
_BATCH = 256
# A step with memory shows by its second answers. This many paths are taken again, or this share.
_ASKED_AGAIN, _SHARE_ASKED_AGAIN = 4000, 0.03
_FORM = "return (next state, penalty, cost), where the cost is a number or a tuple of them"
_ONLY_RNG = (
    "it must draw from rng alone, and keep all that it remembers in the state, or the tables would "
    "be wrong"
)


def from_step(
    step: Any, start: Any, actions: Any, budget: Any, allowed: Any, max_states: int
) -> tuple[Tables, list[Any]]:
    """Return the tables, and the states as the step made them. See `ConstrainedMDP.from_step`."""
    if not (callable(step) and (allowed is None or callable(allowed))):
        raise InputError("step and allowed must be functions; for arrays, use ConstrainedMDP(...)")
    names = action_names(actions)
    search = _Search(step, allowed, start, len(names), check_integer("max_states", max_states))
    with _paused_collector():
        search.run()
    # Sorted states are easier to read, and do not depend on the order of the step's draws.
    entries = np.array(search.entries).reshape(len(search.states), -1)
    order = np.lexsort(entries.T[::-1])
    places, lengths = np.argsort(order), np.diff(search.edges).reshape(len(order), -1)
    edges = np.append(0, lengths[order].cumsum())
    shifts = np.array(search.edges[:-1]).reshape(lengths.shape)[order].ravel() - edges[:-1]
    moves = np.arange(edges[-1]) + shifts.repeat(lengths[order].ravel())
    costs = np.array(search.costs).reshape(len(moves), -1)[moves]
    tables = Tables(
        entries[order] if isinstance(start, tuple) else entries[order, 0],
        getattr(start, "_fields", ()),
        names,
        1.0 * (order == 0),
        edges,
        places[np.array(search.targets)[moves]],
        np.array(search.chances)[moves],
        np.array(search.penalties)[moves],
        costs,
        budget_array(budget, costs.shape[1]),
    )
    return tables, [search.states[i] for i in order.tolist()]


@contextmanager
def _paused_collector() -> Iterator[None]:
    """The search makes many tuples and no cycles, so Python's search for those is wasted."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


class _Search:
    """A breadth-first search. States are numbered as they are found."""

    def __init__(self, step: Any, allowed: Any, start: Any, actions: int, max_states: int) -> None:
        self._functions, self._allowed = (step, allowed), allowed
        self._actions, self._max_states, self._start = actions, max_states, start
        self.states: list[Any] = []
        self._numbers: dict[Any, int] = {}
        self.entries, self.edges, self.targets = array("q"), array("q", [0]), array("q")
        self.chances, self.penalties, self.costs = array("d"), array("d"), array("d")
        self._results: list[Any] = []
        self._chances: list[float] = []
        self._paths = enumerator(step, self._results, self._chances)
        self._cost_count: int | None = None
        try:
            self._add(start)
        except (TypeError, ValueError, OverflowError):
            raise InputError(
                f"start is {reprlib.repr(start)}; a state is a whole number, or a tuple of them"
            ) from None

    def run(self) -> None:
        """List every move."""
        done = checked = 0
        with watching_entropy(self._functions) as has_drawn:
            while done < len(self.states):
                batch = self.states[done : done + _BATCH]
                self._keep(batch, self._play(batch))
                done += len(batch)
                if done >= 2 * checked or done == len(self.states):  # Looking takes a while.
                    if has_drawn():
                        self._find_draw(self.states[checked:done])
                    checked = done
                if len(batch) == _BATCH or done % _BATCH == 0:
                    PROGRESS.info("listing the states: %s so far", len(self.states))
                if len(self.states) > self._max_states:
                    self._ask_again(done)
                    raise InputError(self._growth(f"more than {self._max_states:,} states"))
                if len(self.targets) > _MOVES_A_STATE * max(self._max_states, 10_000):
                    raise InputError(self._growth(f"more than {len(self.targets):,} moves"))
        self._ask_again(done)

    def _play(self, states: Sequence[Any], actions: Iterable[int] | None = None) -> list[int]:
        """Fill the results for these states. Return where each pair's results end."""
        results, paths, allowed, ends = self._results, self._paths, self._allowed, []
        del results[:], self._chances[:]
        state, action = None, 0
        try:
            for state in states:
                for action in actions or range(self._actions):
                    if allowed is None or allowed(state, action):
                        paths(state, action)
                    ends.append(len(results))
        except Refusal as refusal:
            raise InputError(f"{place(state, action)}, {refusal}") from None
        except Exception as error:
            fix = "correct the step"
            if "random() takes no arguments" in str(error):
                fix = "call rng.random() once for each draw"
            raise InputError(
                f"{place(state, action)}, the model raised {type(error).__name__}: {error}; {fix}"
            ) from error
        return ends

    def _keep(self, states: list[Any], ends: list[int]) -> None:
        count, results = self._actions, self._results
        for state, (first, last) in zip(
            states, pairwise([0, *ends[count - 1 :: count]]), strict=True
        ):
            if first == last:
                raise no_action(state)
        try:
            self._append(results)
        except (Exception, Refusal):
            for move, result in enumerate(results):  # Find the one to blame.
                state, action = divmod(int(np.searchsorted(ends, move, "right")), count)
                self._blame(result, place(states[state], action))
            raise
        self.edges.extend(map(self.edges[-1].__add__, ends))
        self.chances.extend(self._chances)

    def _append(self, results: list[Any]) -> None:
        following, penalties, costs = zip(*results, strict=True)
        for state in dict.fromkeys(following):
            if state not in self._numbers:
                self._add(state)
        self.targets.extend(map(self._numbers.__getitem__, following))
        self.penalties.extend(penalties)
        if self._cost_count is None:
            self._cost_count = len(costs[0]) if np.ndim(costs[0]) else -1
        if self._cost_count >= 0 and set(map(len, costs)) != {self._cost_count}:
            raise ValueError
        self.costs.extend(costs if self._cost_count < 0 else chain.from_iterable(costs))

    def _add(self, state: Any) -> None:
        is_tuple = isinstance(self._start, tuple)
        if is_tuple and not (isinstance(state, tuple) and len(state) == len(self._start) > 0):
            raise ValueError
        values = state if is_tuple else (state,)
        is_plain = {int, bool}.issuperset(map(type, values))
        if not is_plain:  # NumPy's integers would wrap around.
            values = [bool(x) if isinstance(x, np.bool_) else operator.index(x) for x in values]
        self.entries.extend(values)
        if not (is_plain and type(state) is type(self._start)):
            make = getattr(self._start, "_make", tuple)
            state = make(values) if is_tuple else values[0]
        self._numbers[state] = len(self.states)
        self.states.append(state)

    def _blame(self, result: Any, where: str) -> None:
        try:
            self._append([result])
        except Refusal as refusal:
            raise InputError(f"{where}, {refusal}") from None
        except OverflowError:
            raise InputError(
                f"{where}, the step returned {reprlib.repr(result)}, where a number has grown too "
                "large; cap it, as in min(age + 1, 100)"
            ) from None
        except Exception:
            like = (
                "a tuple of whole numbers" if isinstance(self._start, tuple) else "a whole number"
            )
            raise InputError(
                f"{where}, the step returned {reprlib.repr(result)}; {_FORM}, always as many, and "
                f"the state is {like}, like {self._start!r}"
            ) from None

    def _ask_again(self, done: int) -> None:
        """Refuse a step whose answers depend on anything but its arguments."""
        pairs, share = done * self._actions, max(_ASKED_AGAIN / self.edges[-1], _SHARE_ASKED_AGAIN)
        for pair in np.random.default_rng(0).integers(pairs, size=int(share * pairs) + 8).tolist():
            (number, action), own = divmod(pair, self._actions), slice(*self.edges[pair : pair + 2])
            self._play([self.states[number]], [action])
            try:
                is_same = self._is_same(own)
            except (Exception, Refusal):
                is_same = False
            if not is_same:
                where = place(self.states[number], action)
                raise InputError(f"{where}, the model gave two different answers; {_ONLY_RNG}")

    def _is_same(self, own: slice) -> bool:
        following, penalties, costs = tuple(zip(*self._results, strict=True)) or ((), (), ())
        width = abs(self._cost_count or 0)
        flat = costs if self._cost_count == -1 else chain.from_iterable(costs)
        # Bytes compare equal where both are NaN, which has an error of its own.
        pairs = (
            (self._chances, self.chances[own]),
            (penalties, self.penalties[own]),
            (flat, self.costs[width * own.start : width * own.stop]),
        )
        return list(map(self._numbers.get, following)) == self.targets[own].tolist() and all(
            array("d", now).tobytes() == before.tobytes() for now, before in pairs
        )

    def _find_draw(self, states: list[Any]) -> None:
        """Name the pair that draws from elsewhere. If none does again, another thread did."""
        with watching_entropy(self._functions) as has_drawn:
            while len(states) > 1:
                self._play(half := states[: len(states) // 2])
                states = half if has_drawn() else states[len(half) :]
            for action in range(self._actions):
                self._play(states, [action])
                if has_drawn():
                    where = place(states[0], action)
                    raise InputError(
                        f"{where}, the model drew a random number of its own; {_ONLY_RNG}"
                    )

    def _growth(self, excess: str) -> str:
        """Name the entry that took the most new values in the second half of the search."""
        entries = np.array(self.entries).reshape(len(self.states), -1)
        new = [len(np.unique(one)) - len(np.unique(one[: len(one) // 2])) for one in entries.T]
        entry = int(np.argmax(new))
        names = getattr(self._start, "_fields", [f"entry {i}" for i in range(len(new))])
        name = names[entry] if isinstance(self._start, tuple) else "the state"
        pair = np.searchsorted(self.edges, self.targets.index(len(self.states) - 1), "right") - 1
        state, action = divmod(int(pair), self._actions)
        grew = f"{name} has reached {max(entries[:, entry].tolist(), key=abs):,} and still grows"
        return (
            f"the model has {excess}: {grew if new[entry] else 'it is still growing'}, last "
            f"{place(self.states[state], action)}; cap it, as in min(age + 1, 100), or raise "
            "max_states"
        )
