"""Where a policy loses against the optimum."""

import numpy as np

from aoi_baselines.evaluation.metrics import long_run_of
from aoi_baselines.optimum.policy_iteration import greedy_from_scratch
from aoi_baselines.optimum.solving import solve_quietly
from aoi_gym.link.policy import PolicyLike
from aoi_gym.link.scenario import ScenarioLike, as_scenario
from aoi_gym.support.checks import Floats


def state_losses(
    scenario: ScenarioLike, policy: PolicyLike, *, observation: str = "factored"
) -> Floats:
    """Split a policy's `lagrangian_gap` among the states, shape `scenario.shape`.

    A state's loss is its share of the slots, times the chance of the worse action there, times
    how much worse that action is at the optimal multiplier.
    """
    scenario = as_scenario(scenario)
    run = long_run_of(scenario, policy, observation, False)
    model, table = run.model, run.policy
    multiplier = solve_quietly(scenario).multiplier
    surcharge = greedy_from_scratch(model, model.cost(model.violating), multiplier).surcharge
    disadvantage = np.where(surcharge > 0, table * surcharge, (table - 1) * surcharge)
    return np.asarray(run.shares * disadvantage)
