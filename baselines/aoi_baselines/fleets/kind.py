"""How a fleet answers for itself."""

import warnings
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from aoi_baselines.fleets.baselines import ALL_BASELINES, baseline_names
from aoi_baselines.fleets.estimation import default_runs, default_slots
from aoi_baselines.fleets.play import estimate_from_play
from aoi_baselines.fleets.scores import (
    BEST_CASE,
    FleetScore,
    FleetSolution,
    score_fleet,
    score_penalty,
    solve_fleet,
)
from aoi_baselines.fleets.whittle import NoIndexError
from aoi_baselines.gaps import OptimumWarning
from aoi_baselines.kind import Kind
from aoi_baselines.links.estimates import estimate_runs
from aoi_baselines.links.evaluation.metrics import Metrics
from aoi_baselines.links.optimum.solving import warn_if_unseen
from aoi_baselines.markov.intervals import BATCHES
from aoi_baselines.plain_averages import Estimate
from aoi_gym.envs.fleet_single import AoIFleetEnv
from aoi_gym.envs.fleet_vector import AoIFleetVectorEnv
from aoi_gym.envs.play import Batch, Play, regroup
from aoi_gym.fleet.fleet import Fleet
from aoi_gym.fleet.observations import MODES
from aoi_gym.fleet.policies import TablePolicy, check_fits, policy_from_dict
from aoi_gym.support.checks import Floats
from aoi_gym.support.hints import Plain

_LEAST_RUNS = 8


class FleetKind(Kind[Fleet, FleetScore]):
    """A fleet, with a scheduler or with random access."""

    problem_class, score_class, modes = Fleet, FleetScore, MODES
    baselines = ALL_BASELINES
    env_id, env_class, vector_class = "AoIFleet-v0", AoIFleetEnv, AoIFleetVectorEnv

    @property
    def key(self) -> str:
        if self.problem.has_mdps:
            return "fleet_with_mdps"
        return "random_access" if self.problem.is_random else "fleet"

    @property
    def name(self) -> str:
        return "random access" if self.problem.is_random else "fleets"

    @property
    def narrow_name(self) -> str:
        return "fleets with MDPs" if self.problem.has_mdps else self.name

    @property
    def noun(self) -> str:
        if self.problem.has_mdps:
            return "a fleet with an MDP"
        return f"a fleet with {'random access' if self.problem.is_random else 'a scheduler'}"

    def describe(self) -> str:
        fleet, kinds = self.problem, len(self.problem.kinds.counts)
        sensors = f"{fleet.size:,} sensor{'s' * (fleet.size > 1)}"
        sensors += f" of {kinds:,} kinds" * (kinds > 1)
        access = ", random access" * fleet.is_random
        return f"A fleet of {sensors}, capacity {fleet.capacity:,}{access}"

    def warn(self) -> None:
        warn_if_unseen(self.problem, BEST_CASE)

    def solve(self, exact: bool = True) -> FleetSolution:
        return solve_fleet(self.problem, exact=exact)

    def score(
        self,
        policy: object,
        observation: str = "factored",
        seed: int = 0,
        slots: int | None = None,
        runs: int | None = None,
        exact: bool = True,
    ) -> FleetScore:
        return score_fleet(
            self.problem,
            policy,
            seed=seed,
            observation=observation,
            slots=slots,
            runs=runs,
            exact=exact,
        )

    def preview(self, policy: object) -> FleetScore:
        fleet, runs = self.problem, default_runs(self.problem)
        with warnings.catch_warnings():  # An early policy's faults say nothing of a run's result.
            warnings.simplefilter("ignore", OptimumWarning)
            # Any other function may hold a memory for exactly the usual number of runs.
            if not (isinstance(policy, str | TablePolicy) or getattr(policy, "memoryless", False)):
                return self.score(policy)
            if fleet.is_random:  # Such runs go on until they have settled.
                return self.score(policy, runs=max(_LEAST_RUNS, runs // 8))
            slots = default_slots(fleet) // 4
            return self.score(policy, slots=slots, runs=max(_LEAST_RUNS, runs // 2))

    def score_play(self, batches: tuple[Batch, ...]) -> tuple[FleetScore, list[str]]:
        penalty, half_width, warning = estimate_from_play(self.problem, batches)
        return score_penalty(self.problem, penalty, half_width), [warning] if warning else []

    def estimate(self, sums: Floats, play: Play, method: str) -> Estimate[Metrics]:
        if not self.problem.has_mdps:
            return estimate_runs(sums, method, self.problem)
        # The spread of the runs misses rare events and slow chains, and the play's score does not.
        plain, score = (
            estimate_runs(sums, method),
            self.score_play(regroup(play.batches, BATCHES))[0],
        )
        reach = abs(plain.metrics.penalty - score.penalty) + score.half_width
        widths = replace(plain.half_width, penalty=max(plain.half_width.penalty, reach))
        return replace(plain, half_width=widths)

    def uniform_policy(self) -> str:
        return "aloha" if self.problem.is_random else "random"

    def baseline_scores(self, seed: int = 0) -> tuple[dict[str, FleetScore], dict[str, str]]:
        scores, refused = {}, {}
        for name in baseline_names(self.problem):
            try:
                scores[name] = self.score(name, seed=seed)
            except NoIndexError as error:
                refused[name] = str(error)
        return scores, refused

    def reference(self, score: FleetScore) -> float:
        return score.bound if score.optimum is None else score.optimum

    def overspend(self, costs: ArrayLike, slots: float) -> float:
        return float(np.sum(costs) - slots * self.problem.capacity)

    def figures(self, score: FleetScore) -> dict[str, float]:
        gap = {f"relative_gap_to_{score.reference}": score.relative_gap}
        return {"penalty": score.penalty, "half_width": score.half_width, **gap}

    def policy_to_plain(self, policy: object) -> object:
        return policy.to_dict() if isinstance(policy, TablePolicy) else None

    def policy_from_plain(self, stored: Plain) -> TablePolicy:
        check_fits(policy := policy_from_dict(stored), self.problem.shapes)
        return policy
