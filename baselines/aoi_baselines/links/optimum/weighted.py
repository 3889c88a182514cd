"""The optimum of the vector reward under a linear utility."""

import numpy as np

from aoi_baselines.links.chains.long_run import long_run
from aoi_baselines.links.chains.model import build_model
from aoi_baselines.links.evaluation.metrics import metrics_of, possible_states
from aoi_baselines.links.optimum.solving import (
    Solution,
    seen_only,
    solve_unconstrained,
    warn_if_short,
)
from aoi_gym.link.scenario import ScenarioLike, as_scenario
from aoi_gym.support.checks import check_number
from aoi_gym.support.errors import InputError


def solve_weighted(
    scenario: ScenarioLike = None, *, weights: tuple[float, float, float], method: str = "sweep"
) -> Solution:
    """Return the least `weights . (age_violation, dispersion_violation, rate)`, for any weights.

    This is the optimum of `wrappers.VectorReward` under a linear utility. The budget plays no
    part, and the best mean reward is `-bound`.

    Args:
        scenario, method: As for `solve`. The penalty must be the violation.
    """
    age, dispersion, rate = _check_weights(weights)
    scenario = seen_only(as_scenario(scenario), "solve_weighted")
    if scenario.penalty != "violation":
        raise InputError("the weights are on the two violations, so leave out `penalty`")
    model = build_model(scenario)
    cost = model.cost(age * model.too_old + dispersion * model.too_dispersed, rate)
    if model.success.any() and possible_states(scenario)[:, 0].any():
        return warn_if_short(solve_unconstrained(model, cost, method), method)

    # Deliveries set the dispersion flag for good, and the solver needs a way back to every class.
    # So compare the best policy that sets the flag with the best that never delivers.
    if scenario.sensor.parts and rate < 0:
        part = scenario.sensor.parts[0].size_key
        raise InputError(f"a reward for transmitting is not covered with {part} on this channel")
    silent = long_run(model, np.full(model.shape, (model.success == 0) & (rate < 0), float))
    value = float(np.vdot(silent.occupancy, cost))
    if model.success.any():
        cost[:, 0] = cost.max() + 1
        flagged = solve_unconstrained(model, cost, method)
        if flagged.bound <= value:
            return warn_if_short(flagged, method)
    return Solution(silent.policy, metrics_of(silent), 0.0, value, True, 0.0, True)


def _check_weights(weights: object) -> list[float]:
    values = np.ravel(np.asarray(weights, dtype=object))
    if len(values) != 3:
        raise InputError("weights must be three numbers: age, dispersion and transmission")
    return [check_number("each weight", value) for value in values]
