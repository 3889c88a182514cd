"""How a constrained MDP answers for itself."""

import math
import warnings
from collections.abc import Sequence
from itertools import groupby

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csgraph

from aoi_baselines.gaps import OptimumWarning, charged, relative
from aoi_baselines.kind import Kind, with_metrics
from aoi_baselines.links.exports import ModelArrays
from aoi_baselines.mdps.cautions import warn_of_an_ending
from aoi_baselines.mdps.criteria import criterion_of
from aoi_baselines.mdps.estimates import estimate_mdp_runs
from aoi_baselines.mdps.exports import mdp_arrays, mdp_prism
from aoi_baselines.mdps.model import MDPMetrics, as_metrics, mdp_model
from aoi_baselines.mdps.play import MDPPlayScore, score_mdp_play
from aoi_baselines.mdps.scores import MDPScore, mdp_losses, score_table
from aoi_baselines.mdps.solving import MDPSolution, solve_mdp
from aoi_baselines.plain_averages import Estimate
from aoi_gym.envs.mdp_single import AoIMDPEnv
from aoi_gym.envs.mdp_vector import AoIMDPVectorEnv
from aoi_gym.envs.play import Batch, Play
from aoi_gym.link.observations import MODES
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
    def budgets(self) -> tuple[float, ...]:
        return self.problem.budgets

    def describe(self) -> str:
        (states, actions), mdp = self.problem.shape, self.problem
        limits = " and ".join("none" if one == math.inf else f"{one:g}" for one in self.budgets)
        limits = (
            "no budget" if mdp.budget is None else f"budget{'s' * (len(self.budgets) > 1)} {limits}"
        )
        fields = f" ({', '.join(mdp.tables.fields)})" * bool(mdp.tables.fields)
        return f"An MDP with {states:,} states{fields}, {actions} actions, {limits}"

    def solve(self) -> MDPSolution:
        solution, warning = solve_mdp(self.problem)
        if warning:
            warnings.warn(warning, OptimumWarning, stacklevel=3)
        warn_of_an_ending(self.problem)
        return solution

    def evaluate(self, policy: object, observation: str = "state") -> MDPMetrics:
        table = self.check_policy(policy, observation)
        return as_metrics(criterion_of(self.problem).evaluate(table).trusted().metrics)

    def score(self, policy: object, observation: str = "state") -> MDPScore:
        return score_table(self.problem, self.check_policy(policy, observation))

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
        allowed = self.problem.allowed
        return np.asarray(allowed / allowed.sum(axis=1, keepdims=True))

    def charged_gap(self, score: MDPScore) -> float:
        return charged(score.gap, score.multipliers, score.excess_costs)

    def excess_share(self, score: MDPScore) -> float:
        pairs = zip(score.excess_costs, self.budgets, strict=True)
        return max(relative(excess, abs(budget)) for excess, budget in pairs)

    def figures(self, score: MDPScore) -> dict[str, float]:
        gaps = "relative_gap", "lagrangian_gap", "gap", "excess_rate"
        costs = {f"cost_{k}": cost for k, cost in enumerate(score.costs)}
        return {name: getattr(score, name) for name in gaps} | {"penalty": score.penalty, **costs}

    def score_from_dict(self, stored: Plain) -> MDPScore:
        fields = with_metrics(stored, MDPMetrics)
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
        tables, model = self.problem.tables, mdp_model(self.problem)
        firsts = np.flatnonzero(model.start)
        steps = csgraph.dijkstra(
            model.moves(policy), indices=firsts, unweighted=True, min_only=True
        )
        entries = tables.states.reshape(len(policy), -1)
        widest = int(np.argmax([len(np.unique(one)) for one in entries.T]))
        others, rows = np.delete(entries, widest, axis=1), []
        order = np.lexsort([entries[:, widest], *others.T[::-1]])
        rules = (
            (others[i].tolist(), _rule(policy[i], tables.actions), i)
            for i in order[steps[order] < math.inf]
        )
        for (rest, rule), group in groupby(rules, lambda row: row[:2]):
            first, *later = (entries[i, widest] for *_, i in group)
            span = f"{first} to {later[-1]}" if later else str(first)
            rows.append([*map(str, rest), span, rule])
        names = [*tables.fields] or [f"state[{i}]" for i in range(entries.shape[1])]
        names = ["state"] if tables.states.ndim == 1 else names
        last = names.pop(widest)
        return [*names, last, "action"], rows


def _rule(probabilities: Floats, names: Sequence[str]) -> str:
    if len(chosen := np.flatnonzero(probabilities).tolist()) == 1:
        return str(names[chosen[0]])
    return ", ".join(f"{names[i]} (p={probabilities[i]:.3g})" for i in chosen)
