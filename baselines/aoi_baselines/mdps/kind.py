"""How a constrained MDP answers for itself."""

import math
import warnings
from collections.abc import Sequence
from itertools import groupby

import numpy as np
from numpy.typing import ArrayLike

from aoi_baselines.gaps import OptimumWarning, charged
from aoi_baselines.kind import Kind, with_metrics
from aoi_baselines.links.exports import ModelArrays
from aoi_baselines.links.optimum.frontiers import Frontier
from aoi_baselines.links.scores import LagrangianScore
from aoi_baselines.mdps.cautions import warn_of_an_ending, warn_of_caps
from aoi_baselines.mdps.criteria import criterion_of
from aoi_baselines.mdps.estimates import estimate_mdp_runs
from aoi_baselines.mdps.exports import mdp_arrays, mdp_prism
from aoi_baselines.mdps.model import MDPMetrics, as_metrics, reached_states, uniform_table
from aoi_baselines.mdps.play import MDPPlayScore, score_mdp_play
from aoi_baselines.mdps.prices import mdp_frontier, score_at_prices, solve_at_prices
from aoi_baselines.mdps.random_policy import random_within_budgets
from aoi_baselines.mdps.scores import MDPScore, mdp_losses, relative_excess, score_table
from aoi_baselines.mdps.simulation import simulate_mdp
from aoi_baselines.mdps.solving import MDPSolution, solve_mdp
from aoi_baselines.plain_averages import Estimate
from aoi_gym.envs.mdp_single import AoIMDPEnv
from aoi_gym.envs.mdp_vector import AoIMDPVectorEnv
from aoi_gym.envs.play import Batch, Play
from aoi_gym.link.observations import MODES
from aoi_gym.mdp.clock import Clock
from aoi_gym.mdp.mdp import ConstrainedMDP
from aoi_gym.mdp.policies import mdp_table
from aoi_gym.support.checks import Floats
from aoi_gym.support.errors import InputError
from aoi_gym.support.hints import Plain


class MDPKind(Kind[ConstrainedMDP, MDPScore]):
    """A constrained MDP."""

    problem_class, name, modes = ConstrainedMDP, "MDPs", MODES
    env_id, env_class, vector_class = "AoIMDP-v0", AoIMDPEnv, AoIMDPVectorEnv

    @property
    def key(self) -> str:
        return "mdp_with_criterion" if self.problem.criterion else "mdp"

    @property
    def narrow_name(self) -> str:
        return "MDPs with other criteria" if self.criterion else self.name

    @property
    def noun(self) -> str:
        criterion = self.problem.criterion
        return f"an MDP with {criterion}" if criterion else self.problem.noun

    @property
    def clock(self) -> Clock:
        return self.problem.clock

    @property
    def criterion(self) -> str:
        return self.problem.criterion

    @property
    def budgets(self) -> tuple[float, ...]:
        return self.problem.budgets

    def describe(self) -> str:
        (states, actions), mdp = self.problem.shape, self.problem
        limits = " and ".join("none" if one == math.inf else f"{one:g}" for one in self.budgets)
        limits = (
            "no budget" if mdp.budget is None else f"budget{'s' * (len(self.budgets) > 1)} {limits}"
        )
        fields = f" ({', '.join(mdp.tables.fields)})" * bool(mdp.tables.fields)
        limits += f", {mdp.criterion}" * bool(mdp.criterion)
        return f"An MDP with {states:,} states{fields}, {actions} actions, {limits}"

    def solve(self) -> MDPSolution:
        warn_of_an_ending(self.problem)
        return self._with_warnings(*solve_mdp(self.problem))

    def solve_lagrangian(self, multiplier: ArrayLike) -> MDPSolution:
        return self._with_warnings(*solve_at_prices(self.problem, multiplier))

    def _with_warnings(self, solution: MDPSolution, warning: str | None) -> MDPSolution:
        if warning:
            warnings.warn(warning, OptimumWarning, stacklevel=4)
        if self.problem.tables.capped is not None:
            self.evaluate(solution.policy)
        return solution

    def evaluate(self, policy: object, observation: str = "state") -> MDPMetrics:
        found = criterion_of(self.problem).evaluate(self.check_policy(policy, observation))
        warn_of_caps(self.problem, found.occupancy)
        return as_metrics(found.trusted().metrics)

    def occupancy(self, policy: object, observation: str = "state") -> Floats:
        table = self.check_policy(policy, observation)
        return criterion_of(self.problem).evaluate(table).trusted().occupancy

    def score(self, policy: object, observation: str = "state") -> MDPScore:
        return score_table(self.problem, self.check_policy(policy, observation))

    def preview(self, policy: object) -> MDPScore:
        return score_table(self.problem, self.check_policy(policy), is_quiet=True)

    def baseline_scores(self, seed: int = 0) -> tuple[dict[str, MDPScore], dict[str, str]]:
        policies = {"optimum": self.solve().policy, "uniform": self.uniform_policy()}
        return {name: self.preview(policy) for name, policy in policies.items()}, {}

    def score_lagrangian(
        self, policy: object, multiplier: ArrayLike, observation: str = "state"
    ) -> LagrangianScore[MDPMetrics]:
        return score_at_prices(self.problem, self.check_policy(policy, observation), multiplier)

    def frontier(self, cost: int = 0) -> Frontier:
        return mdp_frontier(self.problem, cost)

    def simulate(
        self,
        policy: object,
        slots: int,
        runs: int,
        warmup: int,
        seed: int,
        observation: str = "state",
    ) -> Estimate[MDPMetrics]:
        table = self.check_policy(policy, observation)
        return simulate_mdp(self.problem, table, slots, runs, warmup, seed)

    def state_losses(self, policy: object, observation: str = "state") -> Floats:
        return mdp_losses(self.problem, self.check_policy(policy, observation))

    def score_play(self, batches: tuple[Batch, ...]) -> tuple[MDPPlayScore, list[str]]:
        return score_mdp_play(self.problem, batches)

    def estimate(self, sums: Floats, play: Play, method: str) -> Estimate[MDPMetrics]:
        return estimate_mdp_runs(self.problem, sums, play, method)

    def to_arrays(self, multiplier: ArrayLike = 0.0) -> ModelArrays:
        return mdp_arrays(self.problem, multiplier)

    def to_prism(self) -> str:
        return mdp_prism(self.problem)

    def uniform_policy(self) -> Floats:
        return uniform_table(self.problem)

    def random_score(self) -> MDPScore:
        return self.preview(random_within_budgets(self.problem))

    def charged_gap(self, score: MDPScore) -> float:
        return charged(score.gap, score.multipliers, score.excess_costs)

    def excess_share(self, score: MDPScore) -> float:
        return self.relative_excess(score.excess_costs)

    def relative_excess(self, excesses: Sequence[float]) -> float:
        return relative_excess(self.problem, excesses)

    def multipliers(self, score: MDPScore) -> tuple[float, ...]:
        return score.multipliers

    def figures(self, score: MDPScore) -> dict[str, float]:
        gaps = "relative_gap", "lagrangian_gap", "gap", "excess_rate"
        costs = {f"cost_{k}": cost for k, cost in enumerate(score.costs)}
        return {name: getattr(score, name) for name in gaps} | {"penalty": score.penalty, **costs}

    def score_from_dict(self, stored: Plain) -> MDPScore:
        fields = dict(with_metrics(stored, MDPMetrics))
        if fields.get("relative_excess") is None:
            fields["relative_excess"] = self.relative_excess(fields["excess_costs"])
        return (MDPPlayScore if "interval" in fields else MDPScore)(**fields)

    def check_policy(self, policy: object, observation: str = "state") -> Floats:
        return mdp_table(self.problem, policy, observation)

    def carry_over(self, other: ConstrainedMDP) -> ConstrainedMDP:
        if (other.states, other.actions) != (self.problem.states, self.problem.actions):
            raise InputError("the policy is for an MDP with other states or actions; give its own")
        return other

    def describe_policy(self, policy: Floats) -> tuple[Sequence[str], Sequence[Sequence[str]]]:
        """States that differ only in the entry with the most values share a row, if they act alike.

        Only the states that the policy can reach from the start are shown.
        """
        tables, reached = self.problem.tables, reached_states(self.problem, policy)
        entries = tables.states.reshape(len(policy), -1)
        widest = int(np.argmax([len(np.unique(one)) for one in entries.T]))
        others, rows = np.delete(entries, widest, axis=1), []
        order = np.lexsort([entries[:, widest], *others.T[::-1]])
        rules = (
            (others[i].tolist(), _rule(policy[i], tables.actions), i) for i in order[reached[order]]
        )
        for (rest, rule), group in groupby(rules, lambda row: row[:2]):
            first, *later = (entries[i, widest] for *_, i in group)
            span = f"{first} to {later[-1]}" if later else str(first)
            rows.append([*map(str, rest), span, rule])
        names = tables.entry_names
        last = names.pop(widest)
        return [*names, last, "action"], rows


def _rule(probabilities: Floats, names: Sequence[str]) -> str:
    if len(chosen := np.flatnonzero(probabilities).tolist()) == 1:
        return str(names[chosen[0]])
    return ", ".join(f"{names[i]} (p={probabilities[i]:.3g})" for i in chosen)
