"""Where a policy loses against the optimum."""

import numpy as np

from aoi_baselines.links.chains.long_run import long_run
from aoi_baselines.links.chains.tails import extend, fold, state_costs
from aoi_baselines.links.evaluation.metrics import full_table
from aoi_baselines.links.optimum.breakpoints import minimise
from aoi_baselines.links.optimum.caps import minimise_uncapped
from aoi_baselines.links.optimum.policy_iteration import greedy_from_scratch
from aoi_baselines.links.optimum.solving import seen_only
from aoi_gym.link.policy import PolicyLike
from aoi_gym.link.scenario import ScenarioLike, as_scenario
from aoi_gym.support.checks import Floats


def state_losses(
    scenario: ScenarioLike, policy: PolicyLike, *, observation: str = "factored"
) -> Floats:
    """`aoi_baselines.state_losses` for one link."""
    scenario = seen_only(as_scenario(scenario), "state_losses")
    table = full_table(scenario, policy, observation)
    model, cost, optimum = minimise_uncapped(scenario, minimise, scenario.budget)
    run = long_run(model, extend(table, model.shape[0]))
    surcharge = greedy_from_scratch(model, cost, optimum.multiplier).surcharge
    disadvantage = np.where(surcharge > 0, run.policy, run.policy - 1) * surcharge
    # Idling at the cap costs more than the model charges for it.
    disadvantage += state_costs(model, model.penalty, run.policy) - cost[..., 0]
    return fold(run.shares * np.where(run.shares > 0, disadvantage, 0.0), len(table))
