import inspect
import warnings
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given

from aoi_baselines import OptimumWarning, evaluate, score, solve
from aoi_gym import ConstrainedMDP, InputError, Scenario, models
from aoi_gym.link.presets import PRESETS
from aoi_gym.mdp.mdp import MDP_PRESETS, as_mdp
from mdp_support import SHAPES, long_run, lp_optimum, mdps, random_mdp

OPTIMA = {
    "power": 0.04864907,
    "harq": 3.144845,
    "incorrect-information": 2.803322,
    "version-age": 1.715,
    "query-age": 2.213667,
    "random-delay": 5.913043,
    "remote-estimation": 0.7333333,
    "river-swim": -0.4286224,
    "access-control": -2.747642,
    "safe-lake": -0.4666624,
    "update-or-wait": 8.224138,
}


@pytest.mark.parametrize("name", MDP_PRESETS)
def test_a_preset_has_its_known_optimum_and_a_cap_that_loses_nothing(name):
    solution, model = solve(name), getattr(models, name.replace("-", "_"))
    assert solution.certified
    assert solution.metrics.penalty == pytest.approx(OPTIMA[name], rel=1e-6)
    if cap := inspect.signature(model).parameters.get("cap"):
        assert solve(model(cap=2 * cap.default)).bound == pytest.approx(solution.bound, rel=1e-6)


def test_sending_at_once_has_its_known_age():
    assert evaluate("random-delay", lambda state: 1).penalty == pytest.approx(20 / 3)


def check_against_the_program(mdp):
    with warnings.catch_warnings(record=True, action="always") as said:
        warnings.filterwarnings("ignore", "the model can end")
        solution = solve(mdp)
    means, budgets = long_run(mdp, solution.policy), np.array(mdp.budgets)
    assert solution.bound == pytest.approx(lp_optimum(mdp), abs=1e-7)
    assert [solution.metrics.penalty, *solution.metrics.costs] == pytest.approx(means, abs=1e-9)
    assert not solution.policy[~mdp.allowed].any()
    assert solution.certified == solution.attained == (not said)
    if solution.attained:
        assert (means <= np.append(solution.bound, budgets) + 1e-8).all()
    # The multipliers are a tangent: more budget cannot give more than they promise.
    more = lp_optimum(mdp.with_budget(budgets + 0.05))
    assert more >= solution.bound - 0.05 * sum(solution.multipliers) - 1e-7


@given(mdps())
def test_the_optimum_is_that_of_the_linear_program(mdp):
    check_against_the_program(mdp)


@pytest.mark.parametrize("shape", SHAPES)
def test_so_it_is_on_larger_models(shape):
    check_against_the_program(random_mdp(np.random.default_rng(1), shape, 120))


@pytest.mark.parametrize(
    "link",
    [
        *(name for name in PRESETS if name not in ("mean-age", "hidden")),
        Scenario(csi_delay=2),
        Scenario(penalty=[0, 0, 1, 5]),
    ],
)
def test_a_link_as_an_mdp_has_the_links_own_optimum(link):
    own, mdp = solve(link), ConstrainedMDP.from_scenario(link)
    solution = solve(mdp)
    assert solution.certified
    assert solution.bound == pytest.approx(own.bound, rel=1e-8, abs=0)
    assert score(mdp, own.policy.ravel()).relative_gap < 1e-7


def test_a_link_that_is_no_such_mdp_says_so():
    with pytest.warns(UserWarning, match="optima differ"):
        ConstrainedMDP.from_scenario("mean-age")
    with pytest.raises(InputError, match="hidden channel is no MDP"):
        ConstrainedMDP.from_scenario(replace(Scenario(), hide_channel=True))


def test_an_optimum_that_needs_memory_is_approached_and_not_claimed():
    stay, switch = np.eye(2), 1 - np.eye(2)
    mdp = ConstrainedMDP(np.stack([stay, switch], 1), [[1, 9], [0, 9]], [[0, 0], [1, 1]], 0.3)
    with pytest.warns(OptimumWarning, match="short of the bound 0.7"):
        solution = solve(mdp)
    assert (solution.attained, solution.certified) == (False, False)
    assert 0.7 < solution.metrics.penalty < 0.701
    assert score(mdp, solution.policy).feasible


def test_a_trap_that_is_all_but_never_met_still_counts():
    def step(state, hurry, rng):
        is_broken = state or (hurry and rng.random() < 1e-30)
        return int(is_broken), 5 if state else 1 - hurry, 0

    mdp = ConstrainedMDP.from_step(step, 0, 2)
    assert (solve(mdp).bound, solve(mdp).certified) == (1, True)
    assert evaluate(mdp, lambda state: 1).penalty == 5


@pytest.mark.parametrize("power", [1e-30, 1e30])
def test_the_units_do_not_matter(power):
    tables = as_mdp("power").tables
    scaled = ConstrainedMDP._of(tables._replace(penalties=power * tables.penalties))
    assert solve(scaled).certified
    assert solve(scaled).bound == pytest.approx(power * solve("power").bound, rel=1e-9, abs=0)


def test_budgets_that_cannot_be_kept_get_the_least_cost():
    def step(state, action, rng):
        return 0, action, (1 + action, 3 - action + rng.integers(2) / 3)

    mdp = ConstrainedMDP.from_step(step, 0, 2, budget=(1.2, 2.4))
    with pytest.raises(InputError, match=r"reached are \(1, 2.16667\), each on its own"):
        solve(mdp)
    with pytest.raises(InputError, match="least mean cost that can be reached is 0;"):
        solve(models.harq(budget=-1))
    assert solve(mdp.with_budget((1, None))).certified


def test_a_long_corridor_is_crossed():
    def step(place, back, rng):
        return max(place - 1, 0) if back else min(place + 1, 9000), place < 9000, 0

    solution = solve(ConstrainedMDP.from_step(step, 0, 2))
    assert (solution.bound, solution.certified) == (0, True)


@pytest.mark.long
@pytest.mark.parametrize("size", [12, 25])
def test_a_grid_in_which_a_policy_can_linger_for_ages_is_certified(size):
    def step(place, action, rng):
        if place in ((3, 3), (size - 1, size - 1)):
            return place, 5 if place == (3, 3) else 1, 0
        move = ((0, 1), (1, 0), (0, -1), (-1, 0))[rng.integers(4) if rng.random() < 0.1 else action]
        return tuple(min(max(x + d, 0), size - 1) for x, d in zip(place, move, strict=True)), 3, 0

    solution = solve(ConstrainedMDP.from_step(step, (0, 0), 4))
    assert solution.certified is True
    assert 1 < solution.bound < 1.001
