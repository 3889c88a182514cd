"""A constrained MDP: any finite model, with any number of actions and budgets."""

import base64
import binascii
import hashlib
import io
import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache, cached_property, lru_cache
from pathlib import Path
from typing import Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from aoi_gym.link.scenario import ScenarioLike, as_scenario
from aoi_gym.mdp import archive, steps
from aoi_gym.mdp.clock import Clock
from aoi_gym.mdp.episodes import with_episodes
from aoi_gym.mdp.tables import Tables, budget_array, check_criterion, checked, too_long
from aoi_gym.problem import Preset, Problem, ProblemLike, as_kind
from aoi_gym.support.checks import Flags, Floats, as_array, check_integer, check_number
from aoi_gym.support.errors import InputError
from aoi_gym.support.files import MAX_DOCUMENT_CHARACTERS, PathLike, open_bytes, write_file

# Filled by `aoi_gym.models`. Each preset's settings hold its function, under "model".
MDP_PRESETS: dict[str, Preset] = {}
# What one probability of a policy takes in a JSON file, at most.
_CHARACTERS = 36
_MAX_STATES = 200_000


class ConstrainedMDP(Problem):
    """A finite Markov decision process with budgets. Most are made with `from_step`.

    The aim is the least penalty from the start, with each cost within its budget. Those are
    long-run means for each step, unless `discount`, `horizon` or `durations` says otherwise.

    It is immutable, and it compares and pickles by its tables, which hold no code. Below, S, A and
    K are the numbers of states, actions and costs.

    Args:
        transitions: The distribution of the next state. It is an array of shape (S, A, S), a dense
            or sparse one of shape (S * A, S), or a list with an (S, S) matrix for each action.
        penalties: Shape (S,) or (S, A), or (S, A, S) if they depend on the next state, or one for
            each row of stacked transitions. A reward is a negative penalty.
        costs: Shape (S, A) or (S, A, K), or for each row likewise. By default the one cost is 0.
        budget: The limit on the mean cost, or a tuple of K limits. None is no limit.
        start: The first state, or a list with each state's probability. The default is the first.
        allowed: Whether each action may be taken in each state, shape (S, A). By default all may.
        states: A whole number, or a tuple of them, for each state. The default is 0 to S - 1.
        by: "state" or "action": which comes first in a cube, in nested lists or in stacked rows.
            pymdptoolbox has the action first, as (A, S, S). A table of shape (S, A) keeps that
            shape. Left out, a warning says when the other order would fit too.
        pairs: The state and the action of each stacked row, as two arrays, such as those of
            `to_arrays`. A pair without a row is not allowed.
        discount, horizon, max_states: As for `from_step`. With a horizon, every state is listed at
            every time from 0 to the horizon.
        terminal, capped: As for `from_step`, but a flag for each state.
        durations: How long each step takes, in any shape that `penalties` may have.

    >>> stay, switch = np.eye(2), 1 - np.eye(2)
    >>> ConstrainedMDP([stay, switch], [1, 0], [[0, 1], [0, 1]], budget=0.5, by="action")
    ConstrainedMDP(2 states, 2 actions, budget=0.5)
    """

    key, noun, marks, presets = "mdp", "an MDP", ("tables",), MDP_PRESETS
    suffix, format_version = ".npz", 4
    tables: Tables

    def __init__(
        self,
        transitions: Any,
        penalties: ArrayLike,
        costs: ArrayLike | None = None,
        budget: Any = None,
        *,
        start: Any = None,
        allowed: ArrayLike | None = None,
        states: Any = None,
        by: str | None = None,
        pairs: tuple[ArrayLike, ArrayLike] | None = None,
        discount: float | None = None,
        horizon: int | None = None,
        terminal: ArrayLike | None = None,
        durations: ArrayLike | None = None,
        capped: ArrayLike | None = None,
        max_states: int = _MAX_STATES,
    ) -> None:
        from aoi_gym.mdp.arrays import Arrays, from_arrays  # It loads SciPy.

        clock = check_criterion(discount, horizon, terminal is not None, durations is not None)
        given = Arrays(
            transitions,
            penalties,
            costs,
            budget,
            start,
            allowed,
            states,
            terminal,
            durations,
            capped,
        )
        vars(self)["tables"] = _finished(from_arrays(given, by, pairs), clock, max_states)

    @classmethod
    def from_step(
        cls,
        step: Callable[[Any, int, Any], Any],
        start: Any,
        actions: int | Sequence[str],
        budget: Any = None,
        allowed: Callable[[Any, int], Any] | None = None,
        *,
        discount: float | None = None,
        horizon: int | None = None,
        terminal: Callable[[Any], Any] | None = None,
        capped: Callable[[Any], Any] | None = None,
        max_states: int = _MAX_STATES,
    ) -> Self:
        """Build the tables of a plain function, by calling it once for each path through its draws.

        Args:
            step: `step(state, action, rng)` returns the next state, the penalty and the cost, which
                may be a tuple. A fourth value is the step's duration, which makes each metric a
                long-run sum divided by the time that has passed.
                `rng` stands in for NumPy's generator. It offers `random()` compared
                with a number, `choice`, `integers`, `binomial`, `poisson` and `geometric`. The
                last two are cut where a probability of 1e-15 is left. The function may have no
                other randomness, and no memory but the state.
            start: The first state: a whole number, or a tuple of them. A named tuple gives the
                entries names, and an entry may be a bool or an `IntEnum`. The
                states are all that can be reached from it, in sorted order.
            actions: How many there are, or a name for each. `step` gets them as 0, 1, 2 and so on.
            budget: The limit on the mean cost, or a tuple with one for each. None is no limit.
            allowed: `allowed(state, action)` says whether the action may be taken there.
            discount: Makes each metric and budget the expected discounted sum from the start.
            horizon: Makes them the expected sum over that many steps. A state gains a last entry,
                `time`, which policies and observations have and the step does not see.
            terminal: `terminal(state)` says whether the episode is over there. Nothing more is then
                paid, and the step is not called. It needs a discount or a horizon.
            capped: `capped(state)` says whether the state stands for all that lie beyond a cap. A
                policy that has over 0.1% of its time or its penalty there gets a warning.
            max_states: A model with more states is refused, as is one with 100 times as many
                transitions.

        >>> def step(age, send, rng):
        ...     return 1 if send and rng.random() < 0.8 else min(age + 1, 30), age, send
        >>> ConstrainedMDP.from_step(step, start=1, actions=2, budget=0.25)
        ConstrainedMDP(30 states, 2 actions, budget=0.25)
        """
        clock = check_criterion(discount, horizon, terminal is not None, False)
        if (max_states := check_integer("max_states", max_states)) <= (horizon or 0):
            raise too_long(horizon or 0, max_states)
        rules = steps.Rules(allowed, terminal, capped)
        found = steps.from_step(
            step, start, actions, budget, rules, horizon or math.inf, max_states
        )
        tables = _finished(found[0], clock, max_states, is_pruned=True)
        return cls._of(tables) if horizon else cls._of(tables, states=tuple(found[1]))

    @classmethod
    def from_toy_text(
        cls,
        env: Any,
        *,
        discount: float | None = None,
        horizon: int | None = None,
        cost: Callable[[int, int, int], Any] | None = None,
        budget: Any = None,
        max_states: int = _MAX_STATES,
    ) -> Self:
        """Read a Gymnasium environment that has a table `P`, such as FrozenLake or Taxi.

        The states are its observations, and the penalty is minus its reward. If an episode can both
        end and go on in one state, the transitions that end there go to one more state, -1.

        Args:
            discount, horizon, budget, max_states: As for `from_step`. If episodes can end, one of
                the first two is needed, since a time limit is no part of the table.
            cost: `cost(state, action, after)` is the cost of a transition, or a tuple of them.

        >>> import gymnasium as gym
        >>> ConstrainedMDP.from_toy_text(gym.make("FrozenLake-v1"), discount=0.99)
        ConstrainedMDP(16 states, 4 actions, budget=None, discount=0.99)
        """
        from aoi_gym.mdp.toy_text import from_toy_text

        clock = check_criterion(discount, horizon, False, False)
        tables = from_toy_text(env, cost, budget, clock.has_episodes)
        return cls._of(_finished(tables, clock, max_states))

    @classmethod
    def from_scenario(cls, scenario: ScenarioLike = None) -> Self:
        """Return a link as an MDP, with its states in the order of the "index" observation.

        A state is (age, dispersed, context). A hidden channel is refused. Ages past the cap are
        charged as the cap, with a warning if the link charges them otherwise.
        """
        from aoi_gym.mdp.arrays import from_link

        return cls._of(checked(from_link(as_scenario(scenario))))

    @classmethod
    def _of(cls, tables: Tables, **known: Any) -> Self:
        vars(mdp := cls.__new__(cls)).update(tables=tables, **known)
        return mdp

    def with_budget(self, budget: Any) -> Self:
        """Return the same model with another budget, or with a tuple of them."""
        budgets = budget_array(budget, len(self.budgets))
        return self._of(self.tables._replace(budgets=budgets), states=self.states)

    @cached_property
    def states(self) -> tuple[Any, ...]:
        """The states, in the order of a policy's rows."""
        return tuple(self.tables.state_list())

    @property
    def actions(self) -> int:
        """The number of actions, A."""
        return len(self.tables.actions)

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of a policy: (S, A)."""
        return len(self.tables.states), self.actions

    @property
    def allowed(self) -> Flags:
        """Whether each action may be taken in each state, shape (S, A)."""
        return np.diff(self.tables.edges).reshape(self.shape) > 0

    @property
    def discount(self) -> float | None:
        """The discount, if there is one."""
        return self.tables.discount

    @property
    def horizon(self) -> int | None:
        """The number of steps in an episode, if that is limited."""
        return self.tables.horizon

    @property
    def terminal(self) -> Flags:
        """Whether the episode is over in each state, shape (S,). At the horizon it always is."""
        given = self.tables.terminal
        return np.zeros(self.shape[0], bool) if given is None else given

    @property
    def clock(self) -> Clock:
        """The discount and the horizon."""
        return self.tables.clock

    @property
    def criterion(self) -> str:
        """What it has beside a mean for each step, as "a discount of 0.9", or else nothing."""
        words = {f"a {name} of {x}" for name, x in self.clock._asdict().items() if x is not None}
        return " and ".join(sorted(words)) or "durations" * (self.tables.durations is not None)

    @property
    def budgets(self) -> tuple[float, ...]:
        """The limit on each mean cost, which is infinite where there is none."""
        return tuple(self.tables.budgets.tolist())

    @property
    def budget(self) -> Any:
        """The budget as it is given: None, one number, or a tuple for several costs."""
        limits = tuple(None if one == math.inf else one for one in self.budgets)
        return limits if len(limits) > 1 and set(limits) != {None} else limits[0]

    @cached_property
    def _digest(self) -> bytes:
        digest = hashlib.sha256()
        one: Any
        for one in self.tables._replace(types=(), capped=None):  # Those change no table.
            is_names = one is None or isinstance(one, tuple)
            digest.update(repr(one if is_names else np.shape(one)).encode())
            digest.update(b"" if is_names else np.add(one, 0).tobytes())  # That makes -0.0 zero.
        return digest.digest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ConstrainedMDP) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __repr__(self) -> str:
        states, actions = self.shape
        more = "".join(f", {name}={x}" for name, x in self.clock._asdict().items() if x is not None)
        more += ", with durations" * (self.tables.durations is not None)
        return f"ConstrainedMDP({states:,} states, {actions} actions, budget={self.budget}{more})"

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a ConstrainedMDP cannot change; use with_budget, or make a new one")

    def __getstate__(self) -> dict[str, Any]:
        return {name: one for name, one in self.tables._asdict().items() if one is not None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self)["tables"] = checked(Tables(**state))

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the tables as a `.npz` file that `load` reads back equal."""
        write_file(path, archive.to_bytes(self.tables), overwrite=overwrite)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a file from `save`. This runs no code."""
        with open_bytes(path) as file:
            return cls._of(archive.from_file(file, path))

    @cached_property
    def _text(self) -> str:
        return base64.b64encode(archive.to_bytes(self.tables)).decode()

    def to_dict(self) -> dict[str, Any]:
        """Return plain data that `from_dict` and JSON both take. It holds the file, as base64."""
        return {"tables": self._text}

    def check_storable(self) -> None:
        """Refuse an MDP whose run would be too long to read back."""
        if len(self._text) + _CHARACTERS * math.prod(self.shape) > 0.98 * MAX_DOCUMENT_CHARACTERS:
            raise InputError(
                f"{self} is too large to store with a policy, since such a file has at most "
                f"{MAX_DOCUMENT_CHARACTERS:,} characters; lower a cap, or work in Python and keep "
                "the policy with np.save"
            )

    @classmethod
    def from_dict(cls, settings: Mapping[str, Any]) -> Self:
        """Read what `to_dict` returned."""
        if settings.keys() != {"tables"} or not isinstance(settings["tables"], str):
            raise InputError('an MDP\'s only key is "tables", as ConstrainedMDP.to_dict writes it')
        return cls._of(_from_text(settings["tables"]), _text=settings["tables"])

    @classmethod
    def named(cls, name: str) -> Problem | None:
        """Return the preset of this name, if there is one."""
        # A file of such a name was read as a scenario before these presets came, and still is.
        return _preset(name) if name in MDP_PRESETS and not Path(name).is_file() else None


def _finished(tables: Tables, clock: Clock, max_states: int, is_pruned: bool = False) -> Tables:
    """Return the checked tables under their criterion."""
    if clock.has_episodes:
        tables = with_episodes(tables, clock, check_integer("max_states", max_states), is_pruned)
    return checked(tables)


@lru_cache(maxsize=8)
def _from_text(text: str) -> Tables:
    """Each run of a benchmark, and each record in a model, holds the same text."""
    try:
        return archive.from_file(
            io.BytesIO(base64.b64decode(text.encode(errors="replace"), validate=True)), "the MDP"
        )
    except binascii.Error:
        raise InputError("the MDP's tables are damaged; save it again") from None


@cache
def _preset(name: str) -> ConstrainedMDP:
    return cast(ConstrainedMDP, MDP_PRESETS[name].settings["model"]())


def as_mdp(mdp: ProblemLike) -> ConstrainedMDP:
    """Return the MDP given as itself, a preset's name, a file's path or `module:name`.

    None gives the preset "power".
    """
    fix = "a link becomes one with ConstrainedMDP.from_scenario"
    return as_kind("power" if mdp is None else mdp, ConstrainedMDP, fix)


def check_prices(mdp: ConstrainedMDP, multiplier: Any) -> Floats:
    """Return a price for each cost. One number prices all alike."""
    count = len(mdp.budgets)
    given = multiplier if isinstance(multiplier, list | tuple) else as_array(multiplier).tolist()
    given = np.ravel(np.array(given, object)).tolist() * (1 if np.ndim(given) else count)
    if len(given) != count:
        raise InputError(f"multiplier must be one number, or one for each of the {count} costs")
    return np.array([check_number("multiplier", one, "[0, inf)") for one in given])
