"""The one interface through which the verbs, the learners and the command use a problem."""

import math
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Generic, cast

import numpy as np
from numpy.typing import ArrayLike
from typing_extensions import TypeVar

from aoi_baselines.gaps import UNSAFE, relative
from aoi_baselines.plain_averages import Estimate
from aoi_baselines.results import ScoreProtocol, SolutionProtocol
from aoi_gym.envs.play import Batch, Play
from aoi_gym.link.policy import reading_policy, write_policy
from aoi_gym.mdp.clock import Clock
from aoi_gym.problem import Problem, ProblemLike, as_problem
from aoi_gym.support.checks import Floats
from aoi_gym.support.errors import InputError
from aoi_gym.support.files import PathLike
from aoi_gym.support.hints import Env, Envs, Plain

S = TypeVar("S", bound=ScoreProtocol, default=ScoreProtocol)
P = TypeVar("P", bound=Problem, default=Problem)


class Kind(Generic[P, S]):
    """A problem, with all that depends on its kind. Defining a subclass registers it.

    The defaults suit a policy that is an array, and environments whose `info` has `penalty` and
    `cost`.

    Attributes:
        given, problem: The problem as it was given, and with `hide_channel` applied.
        env_id, env_class, vector_class, modes: Its environments, and their kinds of observation.
        baselines: The names that `score` takes in place of a policy.

    A subclass may also have a method for any other verb, such as `evaluate` or `to_arrays`.
    """

    problem_class: ClassVar[type[Problem]]
    score_class: ClassVar[Callable[..., ScoreProtocol]]
    env_id: ClassVar[str]
    env_class: ClassVar[Callable[..., Env]]
    vector_class: ClassVar[Callable[..., Envs]]
    modes: ClassVar[tuple[str, ...]] = ("factored",)
    baselines: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        KINDS[cls.problem_class.key] = cls

    def __init__(self, problem: P, *, hide_channel: bool = False) -> None:
        self.given, self.problem = problem, problem.blind() if hide_channel else problem

    @property
    def key(self) -> str:
        """What a table of agents goes by. Problems with one key suit the same agents."""
        return self.problem.key

    @property
    def name(self) -> str:
        """What such problems are called on a leaderboard."""
        return self.key

    @property
    def narrow_name(self) -> str:
        """What those with its `key` are called, where some agents take only the others."""
        return self.name

    @property
    def noun(self) -> str:
        """What a message calls this one."""
        return self.problem.noun

    @property
    def budgets(self) -> tuple[float, ...]:
        """The limit on each mean cost, where a learner must see to that itself."""
        return ()

    @property
    def clock(self) -> Clock:
        """Its discount and its horizon, of which most problems have neither."""
        return Clock()

    @property
    def criterion(self) -> str:
        """What it has beside a mean for each step, in words, or else nothing."""
        return ""

    def describe(self) -> str:
        """Return one line that says which problem this is."""
        return repr(self.problem)

    def warn(self) -> None:
        """Warn of anything that makes the problem's results misleading."""

    def make_env(self, **options: object) -> Env:
        """Return an endless environment."""
        return type(self).env_class(self.problem, **options)

    def make_vec(self, num_envs: int, **options: object) -> Envs:
        """Return endless copies of it."""
        return type(self).vector_class(num_envs, self.problem, **options)

    def solve(self) -> SolutionProtocol:
        """Return the truth. A subclass adds its own options."""
        raise NotImplementedError

    def score(self, policy: object) -> S:
        """Set a policy beside the truth. A subclass adds its own options."""
        raise NotImplementedError

    def preview(self, policy: object) -> S:
        """Return a score for an early checkpoint, which may be rougher."""
        return self.score(policy)

    def score_play(self, batches: tuple[Batch, ...]) -> tuple[S, list[str]]:
        """Return the score of a record of play, and what the user should be warned of."""
        raise InputError(f"the play of {self.problem.noun} has no score; use score")

    def estimate(self, sums: Floats, play: Play, method: str) -> Estimate:
        """Return the plain averages of some runs, from their rows of `take_sums` and their play."""
        raise InputError(f"{self.problem.noun} has no plain averages; use score_env")

    def uniform_policy(self) -> object:
        """Return the policy that looks at nothing."""
        raise NotImplementedError

    def random_score(self) -> S:
        """Return the score of a random policy within the budgets: the unit of a normalised gap."""
        return self.score(self.uniform_policy())

    def baseline_scores(self, seed: int = 0) -> tuple[dict[str, S], dict[str, str]]:
        """Return the scores to show beside an agent's, and why any other does not apply."""
        policies = {"optimum": self.solve().policy, "uniform": self.uniform_policy()}
        return {name: self.score(policy) for name, policy in policies.items()}, {}

    def reference(self, score: S) -> float:
        """Return what a score's gap is measured from."""
        return cast(float, score.optimum)

    def is_bound(self, score: S) -> bool:
        """Return whether that is only a lower bound on the optimum."""
        return score.optimum is None

    def charged_gap(self, score: S) -> float:
        """Return a score's gap, with any overspending charged."""
        return float(score.gap)

    def excess_share(self, score: S) -> float:
        """Return by what share of its budget a score overspends, or 0 if it keeps the budget."""
        return 0.0

    def is_unsafe(self, score: S) -> bool:
        """Return whether that share is over 5%."""
        return bool(self.excess_share(score) > UNSAFE)

    def relative_excess(self, excesses: Sequence[float]) -> float:
        """Return the largest of an overspend for each budget, as a share of that budget."""
        return max(map(relative, excesses, self.budgets), default=0.0)

    def multipliers(self, score: S) -> tuple[float, ...]:
        """Return the optimum's multiplier of each of the `budgets`."""
        return (0.0,) * len(self.budgets)

    def overspend(self, costs: ArrayLike, slots: float) -> float:
        """Return by how much the total costs of so much time exceed a budget, at the most."""
        totals = np.broadcast_to(costs, len(self.budgets))
        pairs = zip(totals, self.budgets, strict=True)
        excesses = (total - slots * budget for total, budget in pairs if budget < math.inf)
        return float(max(excesses, default=0.0))

    def figures(self, score: S) -> dict[str, float]:
        """Return the figures of a score that a training's log shows."""
        return {"relative_gap": score.relative_gap, "gap": score.gap}

    def score_from_dict(self, stored: Plain) -> S:
        """Rebuild a score from its fields."""
        return cast(S, type(self).score_class(**stored))

    def check_policy(self, policy: object, observation: str = "factored") -> object:
        """Return a policy in the form that is scored and stored."""
        return np.array(policy, float)

    def describe_policy(self, policy: Any) -> tuple[Sequence[str], Sequence[Sequence[str]]]:
        """Return the header and the rows of a table that shows a policy."""
        return (), ()

    def policy_to_plain(self, policy: object) -> object:
        """Return a policy as a run's file holds it, or None if it cannot be stored."""
        return {"probabilities": policy.tolist()} if isinstance(policy, np.ndarray) else None

    def policy_from_plain(self, stored: Any) -> object:
        """Rebuild a policy from `policy_to_plain`."""
        return self.check_policy(stored.get("probabilities"))

    def save_policy(self, path: PathLike, policy: object, overwrite: bool) -> None:
        """Write a policy's file, which holds its problem too."""
        write_policy(path, self.problem, cast(Plain, self.policy_to_plain(policy)), overwrite)

    @classmethod
    def load_policy(cls, path: PathLike) -> tuple[Problem, object]:
        """Return the problem and the policy of a policy's file."""
        with reading_policy(path, cls.problem_class) as (problem, document):
            return problem, kind_of(problem).policy_from_plain(document)

    def carry_over(self, other: P) -> P:
        """Return another problem of this kind as a policy for this one would meet it."""
        return other


def with_metrics(stored: Plain, metrics: type) -> Plain:
    """Return a stored score's fields, with its sets of metrics rebuilt."""
    names = stored.keys() & {"metrics", "half_width", "plain"}
    return {**stored, **{name: metrics(**stored[name]) for name in names}}


KINDS: dict[str, type[Kind[Any, Any]]] = {}


def kind_of(problem: ProblemLike, *, hide_channel: bool = False) -> Kind:
    """Return the object that answers for a problem, which may be given in any form."""
    problem = as_problem(problem)
    return KINDS[problem.key](problem, hide_channel=hide_channel)
