import gymnasium as gym
import numpy as np
import pytest

from aoi_agents.sb3 import make_vec_env
from aoi_baselines import evaluate, rollout_env
from aoi_gym import ConstrainedMDP


def spells(enter, leave):
    """A bad state with a large penalty, which the first action leaves more slowly."""

    def step(state, action, rng):
        flips = rng.random() < (leave * (1 + action) if state else enter)
        return state ^ int(flips), 1 + 100 * state, action * (1 + state)

    return ConstrainedMDP.from_step(step, start=0, actions=2, budget=0.3)


@pytest.mark.parametrize(
    "make",
    [
        lambda: gym.make("AoIMDP-v0", mdp="power"),
        lambda: gym.make_vec("AoIMDP-v0", 8, mdp="power"),
        lambda: make_vec_env("AoIMDP-v0", 40, mdp="power"),
    ],
)
def test_the_plain_averages_of_an_mdp(make):
    result = rollout_env(make(), lambda seen: 2 * (seen[..., 0] > 2), steps=8000, warmup=50)
    exact = evaluate("power", lambda seen: 2 * (seen[0] > 2), observation="factored")
    assert result.low.penalty < exact.penalty < result.high.penalty < 1.5 * exact.penalty
    assert np.less(result.low.costs, exact.costs).all()
    assert np.less(exact.costs, result.high.costs).all()


@pytest.mark.study
@pytest.mark.parametrize(("enter", "leave"), [(0.2, 0.2), (5e-4, 5e-4), (1e-4, 0.2)])
def test_the_intervals_cover_also_slow_chains_and_rare_events(enter, leave):
    mdp, covered = spells(enter, leave), []
    exact, env = (
        evaluate(mdp, lambda state: 0.3),
        gym.make("AoIMDP-v0", mdp=mdp, max_episode_steps=-1),
    )
    for seed in range(60):
        rng = np.random.default_rng(seed)
        result = rollout_env(env, lambda _, rng=rng: int(rng.random() < 0.3), steps=2000, seed=seed)
        low, high = result.low, result.high
        covered.append(
            [low.penalty <= exact.penalty <= high.penalty, low.costs <= exact.costs <= high.costs]
        )
    assert np.mean(covered, axis=0).min() >= 0.9
