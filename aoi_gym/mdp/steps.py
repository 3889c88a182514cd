"""From a step function to tables: follow every path from every state that can be reached."""

import gc
import math
import operator
import reprlib
import struct
from array import array
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from enum import Enum
from functools import reduce
from itertools import chain, compress, pairwise
from numbers import Number
from typing import Any, NamedTuple

import numpy as np

from aoi_gym.mdp.draws import Refusal, enumerator
from aoi_gym.mdp.entry_types import type_name
from aoi_gym.mdp.step_trials import Outcome, ask_again, find_draw, try_variants
from aoi_gym.mdp.tables import Tables, action_names, budget_array, no_action, place
from aoi_gym.support.errors import InputError
from aoi_gym.support.progress import PROGRESS
from aoi_gym.support.randomness import watching_entropy

# The transitions that may be listed for each state that is allowed.
_TRANSITIONS_A_STATE = 100
# The states whose results are converted together, at the speed of C.
_BATCH = 64
_FORM = (
    "return (next state, penalty, cost), or always a duration after those, where the cost is a "
    "number or a tuple of them"
)


class Rules(NamedTuple):
    """The user's functions of a state, beside the step."""

    allowed: Callable[[Any, int], object] | None
    terminal: Callable[[Any], object] | None
    capped: Callable[[Any], object] | None


def from_step(
    step: Any, start: Any, actions: Any, budget: Any, rules: Rules, depth: float, max_states: int
) -> tuple[Tables, list[Any]]:
    """Return the tables without their criterion, and the states as the step made them.

    A terminal state gets no transitions, and nor does one that it takes `depth` steps to reach.
    """
    if not (callable(step) and all(rule is None or callable(rule) for rule in rules)):
        raise InputError(
            "step, allowed, terminal and capped must be functions; for arrays, use "
            "ConstrainedMDP(...)"
        )
    names = action_names(actions)
    search = _Search(step, rules, start, len(names), max_states)
    with _paused_collector():
        search.run(depth)
    # Sorted states are easier to read, and do not depend on the order of the step's draws.
    entries = np.array(search.entries).reshape(len(search.states), -1)
    order = np.lexsort(entries.T[::-1])
    places, lengths = np.argsort(order), np.diff(search.edges).reshape(len(order), -1)
    edges = np.append(0, lengths[order].cumsum())
    shifts = np.array(search.edges[:-1]).reshape(lengths.shape)[order].ravel() - edges[:-1]
    transitions = np.arange(edges[-1]) + shifts.repeat(lengths[order].ravel())
    costs = np.array(search.costs).reshape(len(transitions), -1)[transitions]
    tables = Tables(
        entries[order] if isinstance(start, tuple) else entries[order, 0],
        getattr(start, "_fields", ()),
        names,
        1.0 * (order == 0),
        edges,
        places[np.array(search.targets)[transitions]],
        np.array(search.probabilities)[transitions],
        np.array(search.penalties)[transitions],
        costs,
        budget_array(budget, costs.shape[1]),
        types=search.type_names(),
        terminal=None if rules.terminal is None else np.array(search.is_terminal)[order],
        durations=np.array(search.durations)[transitions] if search.durations else None,
    )
    typed = search.typed_states(tables.types)
    states = [typed[i] for i in order.tolist()]
    if rules.capped is not None:
        tables = tables._replace(capped=np.array(_flags("capped", rules.capped, states)))
    return tables, states


def _flags(name: str, rule: Callable[[Any], object], states: list[Any]) -> list[bool]:
    flags = []
    for state in states:
        try:
            flags.append(_is_yes(f"{name}(state)", rule(state)))
        except Refusal as refusal:
            raise InputError(f"in state {state!r}, {refusal}") from None
        except Exception as error:
            raise InputError(
                f"in state {state!r}, {name} raised {type(error).__name__}: {error}; correct it"
            ) from error
    return flags


def _is_yes(name: str, answer: object) -> bool:
    """Return the answer of a user's function that says yes or no. A list would pass for a yes."""
    if answer is None or isinstance(answer, Number | np.bool_) or getattr(answer, "shape", 1) == ():
        return bool(answer)
    raise Refusal(f"{name} returned {reprlib.repr(answer)}; let it return True or False")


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


class _Numbers(dict[Any, int]):
    """Gives a state that it lacks the next number."""

    def __init__(self, add: Callable[[Any], int]) -> None:
        self._add = add

    def __missing__(self, state: Any) -> int:
        return self._add(state)


class _Search:
    """A breadth-first search. States are numbered as they are found.

    Attributes:
        variants: The states that the step returned with other types than at first, by those types.
    """

    def __init__(self, step: Any, rules: Rules, start: Any, actions: int, max_states: int) -> None:
        self.step, self.functions, self._rules = step, (step, *rules), rules
        self.is_terminal: list[bool] = []
        self._unplayed: set[Any] = set()
        self.durations = array("d")
        self._is_timed: bool | None = None
        self.actions, self._max_states, self._start = actions, max_states, start
        self.states: list[Any] = []
        self.numbers = _Numbers(self._add)
        self.variants: dict[tuple[int, tuple[type, ...]], Any] = {}
        self.entries, self.edges, self.targets = array("q"), array("q", [0]), array("q")
        self.probabilities, self.penalties, self.costs = array("d"), array("d"), array("d")
        self._results: list[Any] = []
        self._probabilities: list[float] = []
        self._paths = enumerator(step, self._results, self._probabilities)
        self._cost_count: int | None = None
        try:
            self._add(start)
        except (TypeError, ValueError, OverflowError):
            raise InputError(
                f"start is {reprlib.repr(start)}; a state is a whole number, or a tuple of them"
            ) from None
        self._types = self._types_of(self.states[0])
        self._is_mixed = False

    def run(self, depth: float) -> None:
        """List every transition."""
        done = checked = level = 0
        last = math.inf if depth == math.inf else 1  # Where the states of this level end.
        with watching_entropy(self.functions) as has_drawn:
            while done < len(self.states):
                if done == last:
                    level, last = level + 1, len(self.states)
                batch = self.states[done : int(min(done + _BATCH, last))]
                self._set_aside(batch, level == depth)
                self._keep(batch, self.play(batch))
                done += len(batch)
                if done >= 2 * checked or done == len(self.states):  # Looking takes a while.
                    if has_drawn():
                        find_draw(self, self.states[checked:done])
                    checked = done
                if len(batch) == _BATCH or done % _BATCH == 0:
                    PROGRESS.info("listing the states: %s so far", len(self.states))
                if len(self.states) > self._max_states:
                    ask_again(self, done)
                    raise InputError(self._growth(f"more than {self._max_states:,} states"))
                if len(self.targets) > _TRANSITIONS_A_STATE * max(self._max_states, 10_000):
                    raise InputError(self._growth(f"more than {len(self.targets):,} transitions"))
        ask_again(self, done)
        try_variants(self)

    def play(self, states: Sequence[Any], actions: Sequence[int] = ()) -> list[int]:
        """Fill the results for these states. Return where each pair's results end."""
        results, paths, allowed, ends = self._results, self._paths, self._rules.allowed, []
        del results[:], self._probabilities[:]
        state, action = None, 0
        try:
            for state in states:
                if state in self._unplayed:
                    ends += [len(results)] * (1 if actions else self.actions)
                    continue
                for action in actions or range(self.actions):
                    answer = allowed is None or allowed(state, action)
                    if answer is True or _is_yes("allowed(state, action)", answer):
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

    def listed(self, pair: int) -> list[Outcome]:
        """Return the probability and then the `outcome` of each of a pair's transitions."""
        (first, last), width = self.edges[pair : pair + 2], abs(self._cost_count or 0)
        costs = (self.costs[width * first + k : width * last : width] for k in range(width))
        columns: tuple[Sequence[float], ...] = self.probabilities, self.targets, self.penalties
        columns += (self.durations,) * bool(self._is_timed)
        return list(zip(*(column[first:last] for column in columns), *costs, strict=True))

    def answer(self, state: Any, action: int) -> list[Outcome]:
        """Ask the step for a pair's transitions, in the form of `listed`."""
        self.play([state], [action])
        return list(map(self.outcome, self._probabilities, self._results))

    def outcome(self, probability: float, result: Any) -> Outcome:
        """Return a transition as numbers. Nonsense gives none."""
        try:
            following, penalty, costs, *duration = result
            numbers = penalty, *duration, *([costs] if self._cost_count == -1 else costs)
            return probability, self.numbers.get(following, -1), *map(float, numbers)
        except (Exception, Refusal):
            return ()

    def type_names(self) -> tuple[str, ...]:
        """Return the name of each entry's type, or nothing if all are plain."""
        if not self._is_mixed and set(self._types) == {int}:
            return ()
        states = map(self._values, chain(self.states, self.variants.values()))
        names = tuple(map(type_name, zip(*states, strict=True)))
        return names if set(names) != {"int"} else ()

    def typed_states(self, names: tuple[str, ...]) -> list[Any]:
        """Return the states with one type for each entry, as a file gives them back."""
        if not (self._is_mixed or np.bool_ in self._types):
            return self.states
        met = set(map(self._types_of, chain(self.states, self.variants.values())))
        kinds: list[type] = [int] * len(self._types)
        for i, name in enumerate(names):
            if name != "int":
                kinds[i] = bool if name == "bool" else ({row[i] for row in met} - {int}).pop()
        return [self._made(map(operator.call, kinds, self._values(s))) for s in self.states]

    def _set_aside(self, states: list[Any], is_last: bool) -> None:
        """Note the states in which the step is never called."""
        if (terminal := self._rules.terminal) is not None:
            self.is_terminal += (flags := _flags("terminal", terminal, states))
            self._unplayed.update(compress(states, flags))
            if self.is_terminal[0]:
                raise InputError(f"the start {self._start!r} is terminal; start in another state")
        if is_last:
            self._unplayed.update(states)

    def _keep(self, states: list[Any], ends: list[int]) -> None:
        count, results = self.actions, self._results
        for state, (first, last) in zip(
            states, pairwise([0, *ends[count - 1 :: count]]), strict=True
        ):
            if first == last and state not in self._unplayed:
                raise no_action(state)
        try:
            self._append(results)
        except (Exception, Refusal):
            for transition, result in enumerate(results):  # Find the one to blame.
                state, action = divmod(int(np.searchsorted(ends, transition, "right")), count)
                self._blame(result, place(states[state], action))
            raise
        self.edges.extend(map(self.edges[-1].__add__, ends))
        _extend(self.probabilities, self._probabilities)

    def _append(self, results: list[Any]) -> None:
        if not results:
            return
        if self._is_timed is None:
            self._is_timed = len(results[0]) == 4
        if self._is_timed:
            _extend(self.durations, [duration for _, _, _, duration in results])
            results = [result[:3] for result in results]
        following = [state for state, _, _ in results]
        costs = [cost for _, _, cost in results]
        _extend(self.targets, targets := list(map(self.numbers.__getitem__, following)))
        self._note_types(following, targets)
        _extend(self.penalties, [penalty for _, penalty, _ in results])
        if self._cost_count is None:
            self._cost_count = len(costs[0]) if np.ndim(costs[0]) else -1
        if self._cost_count >= 0 and set(map(len, costs)) != {self._cost_count}:
            raise ValueError
        _extend(self.costs, costs if self._cost_count < 0 else list(chain.from_iterable(costs)))

    def _note_types(self, following: list[Any], targets: list[int]) -> None:
        """Keep each state that equals a known one, but whose entries have other types."""
        is_tuple = isinstance(self._start, tuple)
        types = list(map(type, reduce(operator.iadd, following, []) if is_tuple else following))
        if not self._is_mixed and types == [*self._types] * len(following):
            return
        rows = zip(*[iter(types)] * len(self._types), strict=True)
        for (number, _), state in dict(zip(zip(targets, rows), following)).items():  # noqa: B905
            # A float that equals a known entry is taken for it.
            values = (int(x) if isinstance(x, float) else _entry(x) for x in self._values(state))
            state = self._made(values)
            self._is_mixed |= (own := self._types_of(state)) != self._types
            if own != self._types_of(self.states[number]):
                self.variants[number, own] = state

    def _add(self, state: Any) -> int:
        if isinstance(self._start, tuple) and not (
            isinstance(state, tuple) and len(state) == len(self._start) > 0
        ):
            raise ValueError
        values = self._values(state)
        if not ({int, bool}.issuperset(map(type, values)) and type(state) is type(self._start)):
            state = self._made(map(_entry, values))
        self.entries.extend(map(int, values))
        self.numbers[state] = len(self.states)
        self.states.append(state)
        return len(self.states) - 1

    def _values(self, state: Any) -> Any:
        return state if isinstance(self._start, tuple) else (state,)

    def _types_of(self, state: Any) -> tuple[type, ...]:
        return tuple(map(type, self._values(state)))

    def _made(self, values: Iterator[Any]) -> Any:
        is_tuple = isinstance(self._start, tuple)
        return getattr(self._start, "_make", tuple)(values) if is_tuple else next(values)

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

    def _growth(self, excess: str) -> str:
        """Name the entry that took the most new values in the second half of the search."""
        entries = np.array(self.entries).reshape(len(self.states), -1)
        new = [len(np.unique(one)) - len(np.unique(one[: len(one) // 2])) for one in entries.T]
        entry = int(np.argmax(new))
        names = getattr(self._start, "_fields", [f"entry {i}" for i in range(len(new))])
        name = names[entry] if isinstance(self._start, tuple) else "the state"
        pair = np.searchsorted(self.edges, self.targets.index(len(self.states) - 1), "right") - 1
        state, action = divmod(int(pair), self.actions)
        grew = f"{name} has reached {max(entries[:, entry].tolist(), key=abs):,} and still grows"
        return (
            f"the model has {excess}: {grew if new[entry] else 'it is still growing'}, last "
            f"{place(self.states[state], action)}; cap it, as in min(age + 1, 100), or raise "
            "max_states"
        )


def _extend(numbers: "array[Any]", values: list[Any]) -> None:
    """This is three times as fast as the array's own method."""
    try:
        numbers.frombytes(struct.pack(f"{len(values)}{numbers.typecode}", *values))
    except struct.error:
        numbers.fromlist(values)  # Its error tells a wrong type from a number that is too large.


def _entry(value: Any) -> Any:
    """Return an entry as the step gets it back. NumPy's integers would wrap around."""
    if isinstance(value, bool | np.bool_) or (isinstance(value, Enum) and isinstance(value, int)):
        return value
    return operator.index(value)
