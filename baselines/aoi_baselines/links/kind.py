"""How one link answers for itself."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import groupby
from typing import Any, cast

import numpy as np

from aoi_baselines.gaps import charged
from aoi_baselines.kind import Kind, kind_of, with_metrics
from aoi_baselines.links.estimates import estimate_runs
from aoi_baselines.links.evaluation.metrics import Metrics, evaluate, possible_states
from aoi_baselines.links.exports import ModelArrays, to_arrays, to_prism
from aoi_baselines.links.losses import state_losses
from aoi_baselines.links.optimum.frontiers import Frontier, frontier
from aoi_baselines.links.optimum.solutions import Solution
from aoi_baselines.links.optimum.solving import (
    OBJECTIVES,
    PAPER_OBJECTIVES,
    seen_only,
    solve_lagrangian,
    solve_quietly,
    warn_if_short,
    warn_if_unseen,
)
from aoi_baselines.links.play.scores import PlayScore, score_link_play
from aoi_baselines.links.scores import LagrangianScore, Score, score_lagrangian, score_metrics
from aoi_baselines.links.simulation import simulate
from aoi_baselines.plain_averages import Estimate
from aoi_gym.envs.play import Batch, Play
from aoi_gym.envs.single import AoIEnv
from aoi_gym.envs.vector import AoIVectorEnv
from aoi_gym.link.labels import context_parts, describe, transmit_ages
from aoi_gym.link.observations import MODES
from aoi_gym.link.policy import PolicyLike, load_policy, policy_table, save_policy
from aoi_gym.link.scenario import Scenario
from aoi_gym.mdp.mdp import ConstrainedMDP
from aoi_gym.problem import Problem
from aoi_gym.support.checks import Floats, check_choice, check_integer
from aoi_gym.support.errors import InputError
from aoi_gym.support.files import PathLike
from aoi_gym.support.hints import Plain

_MOST_CONTEXTS_SHOWN = 16


class LinkKind(Kind[Scenario, Score]):
    """One link."""

    problem_class, name, modes = Scenario, "links", MODES
    env_id, env_class, vector_class = "AoI-v0", AoIEnv, AoIVectorEnv

    @property
    def budgets(self) -> tuple[float, ...]:
        return (self.problem.budget,)

    def describe(self) -> str:
        return describe(self.problem)

    def warn(self) -> None:
        if not self.problem.hide_channel:
            warn_if_unseen(self.problem)

    def solve(
        self, objective: str = "joint", method: str = "sweep", burst: int | None = None
    ) -> Solution:
        link, objective = self.problem, check_choice("objective", objective, OBJECTIVES)
        if burst is not None and (objective, method) != ("joint", "sweep"):
            raise InputError("a burst goes with the default objective and method; leave those out")
        self.warn()
        # SciPy's optimisers, which these two searches load, take a third of a second to import.
        if burst is not None:
            from aoi_baselines.links.optimum.paced import solve_paced

            return solve_paced(link, check_integer("burst", burst))
        if not link.hide_channel:
            return warn_if_short(solve_quietly(link, objective, method), method)
        from aoi_baselines.links.optimum.blind import solve_blind

        if objective not in ("joint", "uniform") or method != "sweep":
            raise InputError(
                'with the channel hidden, the objective is "joint" or "uniform"; leave out the '
                "method"
            )
        if objective == "joint":
            return solve_blind(link)
        uniform = solve_quietly(link, objective)
        return replace(uniform, policy=uniform.policy[..., : link.shape[2]])

    def score(self, policy: object, observation: str = "factored") -> Score:
        return score_metrics(self.problem, self.evaluate(policy, observation))

    def evaluate(self, policy: object, observation: str = "factored") -> Metrics:
        return evaluate(self.problem, cast(PolicyLike, policy), observation=observation)

    def state_losses(self, policy: object, observation: str = "factored") -> Floats:
        return state_losses(self.problem, cast(PolicyLike, policy), observation=observation)

    def occupancy(self, policy: object, observation: str = "factored") -> Floats:
        link = seen_only(self.problem, "the occupancy")
        sends = self.check_policy(policy, observation).ravel()
        with warnings.catch_warnings(action="ignore"):  # Its warning is of the penalty alone.
            mdp = ConstrainedMDP.from_scenario(link)
        return cast(Floats, cast(Any, kind_of(mdp)).occupancy(sends))

    def solve_lagrangian(self, multiplier: float, method: str = "sweep") -> Solution:
        return solve_lagrangian(self.problem, multiplier=multiplier, method=method)

    def score_lagrangian(
        self, policy: PolicyLike, multiplier: float, observation: str = "factored"
    ) -> LagrangianScore[Metrics]:
        options: dict[str, Any] = {"multiplier": multiplier, "observation": observation}
        return score_lagrangian(self.problem, policy, **options)

    def frontier(self) -> Frontier:
        return frontier(self.problem)

    def simulate(
        self,
        policy: PolicyLike,
        slots: int,
        runs: int,
        warmup: int,
        seed: int,
        observation: str = "factored",
    ) -> Estimate[Metrics]:
        options: dict[str, Any] = {"slots": slots, "runs": runs, "warmup": warmup, "seed": seed}
        return simulate(self.problem, policy, observation=observation, **options)

    def to_arrays(self, multiplier: float = 0.0) -> ModelArrays:
        return to_arrays(self.problem, multiplier=multiplier)

    def to_prism(self) -> str:
        return to_prism(self.problem)

    def score_play(self, batches: tuple[Batch, ...]) -> tuple[PlayScore, list[str]]:
        return score_link_play(self.problem, batches)

    def estimate(self, sums: Floats, play: Play, method: str) -> Estimate[Metrics]:
        return estimate_runs(sums, method, self.problem)

    def uniform_policy(self) -> Floats:
        return np.full(self.problem.shape, self.problem.budget)

    def baseline_scores(self, seed: int = 0) -> tuple[dict[str, Score], dict[str, str]]:
        names = ("joint", "uniform") if self.problem.hide_channel else PAPER_OBJECTIVES
        return {name: self.score(self.best(name)) for name in names}, {}

    def best(self, objective: str = "joint") -> Floats:
        """Return the best table that is known for an objective, with no warning."""
        if self.problem.hide_channel:
            return _best_blind(self.problem, objective)
        return solve_quietly(self.problem, objective).policy

    def is_bound(self, score: Score) -> bool:
        return score.bound_method is not None

    def charged_gap(self, score: Score) -> float:
        return charged(score.gap, score.multiplier, score.excess_rate)

    def multipliers(self, score: Score) -> tuple[float, ...]:
        return (score.multiplier,)

    def excess_share(self, score: Score) -> float:
        return 0.0 if score.feasible else score.excess_rate / self.problem.budget

    def figures(self, score: Score) -> dict[str, float]:
        gaps = "relative_gap", "lagrangian_gap", "gap", "excess_rate"
        means = {name: getattr(score.metrics, name) for name in ("penalty", "violation", "rate")}
        return {name: getattr(score, name) for name in gaps} | means

    def score_from_dict(self, stored: Plain) -> Score:
        fields = with_metrics(stored, Metrics)
        return (PlayScore if "interval" in fields else Score)(**fields)

    def check_policy(self, policy: object, observation: str = "factored") -> Floats:
        return policy_table(cast(PolicyLike, policy), self.problem.axes, observation)

    def describe_policy(self, policy: Floats) -> tuple[Sequence[str], Sequence[Sequence[str]]]:
        if (link := self.problem).axes[2] > _MOST_CONTEXTS_SHOWN:
            return (), ()
        names, rows = context_parts(link), []
        policy = policy * possible_states(link).reshape(len(policy), 2, -1, len(names)).any(axis=2)
        for b, flag in enumerate(("within", "above")):
            own = [(name, transmit_ages(policy[:, b, x])) for x, name in enumerate(names)]
            # Neighbouring charges, or packets, with the same rule share a row.
            for _, group in groupby(own, lambda row: (row[0][:-1] or row[0], row[1])):
                (first, ages), *rest = group
                span = first[-1] + (f" to {rest[-1][0][-1]}" if rest else "")
                rows.append((flag, *first[:-1], span, ages))
        parts = (part.name for part in link.sensor.shown)
        return ("dispersion", "channel", *parts, "transmits at ages"), rows

    def policy_to_plain(self, policy: object) -> object:
        return policy.tolist() if isinstance(policy, np.ndarray) else None

    def policy_from_plain(self, stored: object) -> Floats:
        return np.array(stored, float)

    def save_policy(self, path: PathLike, policy: object, overwrite: bool) -> None:
        is_blind = self.problem.hide_channel
        table = cast(PolicyLike, policy)
        save_policy(path, self.given, table, hide_channel=is_blind, overwrite=overwrite)

    @classmethod
    def load_policy(cls, path: PathLike) -> tuple[Problem, object]:
        scenario, policy, is_blind = load_policy(path)
        return scenario.blind() if is_blind else scenario, policy

    def carry_over(self, other: Scenario) -> Scenario:
        """Another penalty has another default cap, but the policy's table still means the same."""
        own, link = self.problem, other.blind() if self.problem.hide_channel else other
        if link.age_cap is None and link.shape != own.shape and link.least_cap == own.least_cap:
            return replace(link, age_cap=own.shape[0])
        return link


@lru_cache(maxsize=2)
def _best_blind(link: Scenario, objective: str) -> Floats:
    return LinkKind(link).solve(objective).policy
