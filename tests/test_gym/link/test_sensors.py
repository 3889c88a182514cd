from dataclasses import dataclass, replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given, settings

from aoi_agents import train
from aoi_agents.bench.plan import make_plan
from aoi_agents.bench.running import run_bench
from aoi_agents.bench.store import load_results
from aoi_agents.runs.run import Run
from aoi_baselines import evaluate, rollout_env, simulate, solve, to_c
from aoi_gym import AoIEnv, AoIFleetEnv, ConstrainedMDP, Fleet, InputError, Scenario
from aoi_gym.envs.vector import AoIVectorEnv
from aoi_gym.link.sensors.automaton import Automaton, Chance, SensorModel
from aoi_gym.wrappers import HideChannel
from support import generators, sensor_scenarios

BOTH = Scenario(arrival_rate=0.6, packet_life=2, battery=3, harvest_rate=0.5, send_cost=2)


def test_a_slot_follows_the_rules():
    env, rng, arrivals, harvests = AoIEnv(BOTH), np.random.default_rng(0), [], []
    seen, info = env.reset(seed=0)
    assert seen[2] % 4 == 3
    for action in rng.integers(2, size=6000):
        (_, packet, charge), age = np.unravel_index(seen[2], BOTH.axes[2:]), info["age"]
        assert env.action_masks().tolist() == [True, able := packet > 0 and charge >= 2]
        seen, _, _, _, info = env.step(action)
        _, next_packet, next_charge = np.unravel_index(seen[2], BOTH.axes[2:])
        assert info["cost"] == (action and able)
        if info["delivered"]:
            assert (info["age"], info["dispersion"]) == (packet, age - packet + 1)
        kept = 0 if info["delivered"] or packet in (0, 3) else packet + 1
        assert next_packet in (1, kept)
        arrivals.append(next_packet == 1)
        if (left := charge - 2 * info["cost"]) < 3:
            harvests.append(next_charge - left)
    assert set(harvests) == {0, 1}
    assert (np.mean(arrivals), np.mean(harvests)) == pytest.approx((0.6, 0.5), abs=0.025)


@settings(max_examples=25)
@given(sensor_scenarios(), generators())
def test_single_vector_and_fleet_play_one_path(link, rng):
    single, vector = (
        AoIEnv(link, observation="features"),
        AoIVectorEnv(1, link, observation="features"),
    )
    fleet = AoIFleetEnv(Fleet([link], 1), observation="features")
    results = single.reset(seed=3), vector.reset(seed=3), fleet.reset(seed=3)
    for action in rng.integers(2, size=60):
        assert results[0][0].tolist() == results[1][0][0].tolist() == results[2][0].tolist()
        assert results[0][-1]["cost"] == results[1][-1]["cost"][0] == results[2][-1]["cost"]
        assert single.action_masks()[1] == vector.action_masks()[0, 1] == fleet.action_masks()[0]
        results = single.step(action), vector.step([action]), fleet.step([action])


def test_arrivals_and_the_channel_depend_on_the_seed_alone():
    def path(action):
        env = AoIEnv(BOTH, observation="features")
        env.reset(seed=1)
        seen = np.array([env.step(action)[0] for _ in range(200)])
        return seen[:, 2].tolist(), np.isclose(seen[:, 3], 1 / 3).tolist()

    assert path(0) == path(1)


@pytest.mark.parametrize("observation", ["factored", "index", "onehot", "features"])
def test_hiding_the_channel_keeps_the_packet_and_the_charge(observation):
    wrapped = HideChannel(AoIEnv(BOTH, observation=observation))
    blind = AoIEnv(replace(BOTH, hide_channel=True), observation=observation)
    check_env(blind, skip_render_check=True)
    assert wrapped.observation_space == blind.observation_space
    assert np.array_equal(wrapped.reset(seed=0)[0], blind.reset(seed=0)[0])
    for slot in range(100):
        assert np.array_equal(wrapped.step(slot % 2)[0], blind.step(slot % 2)[0])
    assert (blind.scenario.shape, len(BOTH.axes)) == ((11, 2, 16), 5)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"battery": 2, "send_cost": 3}, "above the battery's 2"),
        ({"arrival_rate": 0}, r"arrival_rate must be a number in \(0, 1\]"),
        ({"battery": 2, "harvest_rate": 1.5}, "harvest_rate must be"),
        ({"harvest_rate": 0.5}, "harvest_rate needs a battery"),
        ({"send_cost": 2}, "send_cost needs a battery"),
        ({"packet_life": 2}, "needs an arrival_rate"),
        ({"arrival_rate": 0.5, "retries": 1}, "retries cannot be combined with arrival_rate"),
        ({"battery": 10**9}, "battery must be an integer from 0 to 511"),
        ({"battery": 60, "arrival_rate": 0.5, "packet_life": 9}, "lower packet_life or battery"),
        ({"arrival_rate": 0.5, "packet_life": 9, "age_cap": 12}, "use 16 or more"),
    ],
)
def test_bad_settings_are_named(keys, message):
    with pytest.raises(InputError, match=message):
        Scenario(**keys)


def cooling(rest, cool_rate):
    """A toy model: a transmission heats the radio, which then cools by chance, a step at a time."""
    heat = np.arange(rest + 1)
    return Automaton(
        name="heat",
        labels=[f"heat {level}" for level in heat],
        after=np.array([heat, *[np.full_like(heat, rest)] * 2]),
        chance=Chance("cool_rate", cool_rate, np.maximum(heat - 1, 0)),
        can_send=heat == 0,
        meaning="how hot the radio is",
    )


@dataclass(frozen=True, kw_only=True)
class Hot(Scenario):
    sensor_models = (*Scenario.sensor_models, SensorModel(cooling, ("rest",), ("cool_rate",)))

    rest: int = 2
    cool_rate: float = 0.8


def test_a_further_sensor_model_needs_only_its_tables_and_its_keys():
    link = Hot(arrival_rate=0.7, cool_rate=0.6, budget=0.2)
    assert evaluate(Hot(), lambda _: 1).rate == pytest.approx(0.8 / 2)
    best = solve(link)
    assert best.bound == pytest.approx(solve(link, method="lp").bound)
    rng, envs = np.random.default_rng(0), gym.make_vec("AoI-v0", 100, scenario=link)
    played = rollout_env(envs, lambda seen: rng.random(100) < best.policy[*seen.T])
    for one in (played, simulate(link, best.policy, slots=20_000)):
        assert abs(one.metrics.violation - best.bound) < 2 * one.half_width.violation < 0.04
    assert train("psrl", link, steps=20_000).score.relative_gap < 0.05
    assert "uint32_t packet, uint32_t heat" in to_c(link, best.policy)


def test_a_subclass_is_kept_whole(tmp_path):
    link = Hot(cool_rate=0.5)
    spec = gym.envs.registration.EnvSpec.from_json(gym.make("AoI-v0", scenario=link).spec.to_json())
    link.save(tmp_path / "hot.toml")
    train("differential-q", link, steps=100).save(tmp_path / "run")
    plan = make_plan(agents=["differential-q"], scenarios={"hot": link}, seeds=1, steps=100)
    run_bench(plan, tmp_path / "bench", workers=1)
    assert gym.make(spec).unwrapped.scenario == Scenario.load(tmp_path / "hot.toml") == link
    assert Run.load(tmp_path / "run").scenario == link
    assert load_results(tmp_path / "bench")[0].run.scenario == link
    assert solve(ConstrainedMDP.from_scenario(Hot())).bound == pytest.approx(solve(Hot()).bound)


def test_a_subclass_that_is_not_defined_is_refused(tmp_path):
    Hot().save(path := tmp_path / "hot.toml")
    path.write_text(path.read_text().replace(":Hot", ":Cold"))
    with pytest.raises(InputError, match="not defined here.*from_step"):
        Scenario.load(path)
