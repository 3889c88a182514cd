"""Trials that refuse a step whose tables would be wrong."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from aoi_gym.mdp.tables import place
from aoi_gym.support.errors import InputError
from aoi_gym.support.randomness import watching_entropy

# A step with memory shows by its second answers. This many paths are taken again, or this share.
_ASKED_AGAIN, _SHARE_ASKED_AGAIN = 4000, 0.03
# This many of those pairs are also played on NumPy's own generator.
_PLAYED = 1000
_ONLY_RNG = (
    "it must draw from rng alone, and keep all that it remembers in the state, or the tables would "
    "be wrong"
)
Outcome = tuple[float, ...]


class Search(Protocol):
    """What the trials read of the search in `steps`."""

    step: Callable[..., object]
    actions: int
    states: list[Any]

    @property
    def functions(self) -> object: ...
    @property
    def edges(self) -> Sequence[int]: ...
    @property
    def variants(self) -> Mapping[tuple[int, tuple[type, ...]], object]: ...
    def play(self, states: Sequence[Any], actions: Sequence[int] = ()) -> object: ...
    def listed(self, pair: int) -> list[Outcome]: ...
    def answer(self, state: Any, action: int) -> list[Outcome]: ...
    def outcome(self, probability: float, result: Any) -> Outcome: ...


def ask_again(search: Search, done: int) -> None:
    """Refuse a step whose answers depend on anything but the state, the action and the draws."""
    pairs, rng = done * search.actions, np.random.default_rng(0)
    share = max(_ASKED_AGAIN / max(search.edges[-1], 1), _SHARE_ASKED_AGAIN)
    for turn, pair in enumerate(rng.integers(pairs, size=int(share * pairs) + 8).tolist()):
        state, action = search.states[pair // search.actions], pair % search.actions
        if _differ(search.answer(state, action), listed := search.listed(pair)):
            where = place(state, action)
            raise InputError(f"{where}, the model gave two different answers; {_ONLY_RNG}")
        if listed and turn < _PLAYED:
            try:
                result = search.step(state, action, rng)
            except Exception:  # NumPy takes fewer forms of an argument than the stand-in does.
                continue
            if all(_differ([search.outcome(known[0], result)], [known]) for known in listed):
                raise InputError(
                    f"{place(state, action)}, the step returned {result!r} on NumPy's generator, "
                    "which none of its listed draws gives; let it catch no error around rng, and "
                    f"make only the draws that can be listed. Also, {_ONLY_RNG}"
                )


def try_variants(search: Search) -> None:
    """Refuse a step that tells equal states apart by their types, such as 1 from True."""
    for (number, _), state in search.variants.items():
        for action in range(search.actions):
            if _differ(
                search.answer(state, action), search.listed(number * search.actions + action)
            ):
                raise InputError(
                    f"with action {action}, the model treats the equal states {state!r} and "
                    f"{search.states[number]!r} differently; give each entry one type, in the "
                    "start and in all that the step returns"
                )


def find_draw(search: Search, states: list[Any]) -> None:
    """Name the pair that draws from elsewhere. If none does again, another thread did."""
    with watching_entropy(search.functions) as has_drawn:
        while len(states) > 1:
            search.play(half := states[: len(states) // 2])
            states = half if has_drawn() else states[len(half) :]
        for action in range(search.actions):
            search.play(states, [action])
            if has_drawn():
                where = place(states[0], action)
                raise InputError(f"{where}, the model drew a random number of its own; {_ONLY_RNG}")


def _differ(first: list[Outcome], second: list[Outcome]) -> bool:
    """NaN has an error of its own, so here it equals itself."""
    return first != second and repr(first) != repr(second)
