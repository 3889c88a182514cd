"""Each test runs the real package, most of them through the example that the docs point to."""

import runpy
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from aoi_agents.sb3.reading.tables import policy_from_model
from aoi_baselines import (
    NoIndexError,
    score,
    score_env,
    score_lagrangian,
    solve,
    to_arrays,
    to_prism,
    whittle_indices,
)
from aoi_baselines.kind import kind_of
from aoi_gym import ConstrainedMDP, InputError, as_mdp, as_scenario
from aoi_gym.datasets import record_dataset
from support import ROOT, THREE_STATES, one_state

pytestmark = [pytest.mark.integration, pytest.mark.filterwarnings("default")]

UNIFORM = score_lagrangian("paper", lambda seen: 0.4).cost
COIN = score("paper", lambda seen: 0.5)


def example(name):
    return runpy.run_path(str(ROOT / "examples" / "integrations" / f"{name}.py"))


@pytest.mark.slow
def test_rl_zoo_trains_and_its_model_is_scored(cli):
    command = "-m rl_zoo3.train --algo ppo --env AoILagrangian-v0 --gym-packages aoi_gym"
    command += " --conf-file aoi_agents.sb3.zoo --seed 0 --eval-freq 500000 --verbose 0"
    subprocess.run([sys.executable, *command.split()], check=True, capture_output=True)
    model = "logs/ppo/AoILagrangian-v0_1/AoILagrangian-v0.zip"
    assert cli("score", model, "--multiplier", 0.5, "--json").json["relative_gap"] < 0.05


@pytest.mark.slow
def test_rl_zoo_keeps_a_presets_budget_and_its_files_name_the_scenario(cli, monkeypatch):
    # Scoring imports the Zoo's wrappers, and that import replaces Gymnasium's time limit.
    for holder in (gym.envs.registration, gym.wrappers, gym.wrappers.common):
        monkeypatch.setattr(holder, "TimeLimit", gym.wrappers.TimeLimit, raising=False)

    def zoo(options):
        command = "-m rl_zoo3.train --algo ppo --gym-packages aoi_gym --eval-freq -1 --seed 0"
        subprocess.run([sys.executable, *f"{command} {options}".split()], check=True)

    zoo("--env AoI-LongMemory-v0 --conf-file aoi_agents.sb3.zoo -n 600000")
    result = cli("score", "logs/ppo/AoI-LongMemory-v0_1/AoI-LongMemory-v0.zip", "--json").json
    assert result["optimum"] == solve("long-memory").bound
    assert result["metrics"]["rate"] == pytest.approx(0.3, abs=0.1)

    plain = "AoI-v0: {policy: MlpPolicy, n_timesteps: 64, n_steps: 64, normalize: true, %s}"
    options = "--env AoI-v0 --conf-file zoo.yml --env-kwargs scenario:'rare' observation:'onehot'"
    for run, extra in enumerate(
        ("", "frame_stack: 2", "env_wrapper: rl_zoo3.wrappers.FrameSkip"), 1
    ):
        Path("zoo.yml").write_text(plain % extra)
        zoo(options)
        result = cli("score", f"logs/ppo/AoI-v0_{run}/AoI-v0.zip", "--json")
        if extra:
            assert (result.code, "Frame" in result.err) == (2, True)
        else:
            assert (result.json["optimum"], result.err) == (solve("rare").bound, "")


@pytest.mark.slow
def test_sac_learns_a_transmit_probability():
    names = example("safe_rl")
    assert (names["cost"], names["safe"].cost_limit) == (1, 400)
    assert names["result"].cost < 0.85 * UNIFORM


def test_mo_gymnasium_gets_the_exact_reward():
    names = example("multi_objective")
    assert np.mean(names["rewards"]) == pytest.approx(-names["solution"].bound, abs=0.01)
    assert names["env"].unwrapped.reward_dim == 3


def test_minari_keeps_the_costs_and_recovers_the_environment(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    names = example("minari_dataset")
    env, episode = names["env"], names["dataset"][3]
    assert names["rate"] == pytest.approx(0.3, abs=0.02)
    assert env.unwrapped.scenario == as_scenario("tight-budget")
    assert np.array_equal(episode.infos["cost"][1:], episode.actions)
    (metadata,) = names["dataset"].storage.get_episode_metadata([3])
    env.reset(seed=int(metadata["seed"]))
    assert np.array_equal([env.step(a)[0] for a in episode.actions], episode.observations[1:])
    with pytest.raises(InputError, match="already exists"):
        example("minari_dataset")
    blind = record_dataset(
        "aoi/blind-v0", "paper", np.ones((11, 2, 1)), episodes=1, hide_channel=True
    )
    assert blind.recover_environment().unwrapped.observation_space.nvec.tolist() == [11, 2, 1]


@pytest.mark.slow
def test_recurrent_ppo_learns_and_gets_its_gap_to_the_blind_bound():
    from aoi_agents.sb3 import policy_from_model

    names = example("recurrent_ppo")
    result, blind = names["result"], score("paper", lambda seen: 0.4, hide_channel=True)
    assert result.optimum == blind.optimum
    assert result.interval[0] < result.relative_gap < result.interval[1]
    assert result.metrics.violation + 0.5 * result.metrics.rate < 0.9 * UNIFORM
    with pytest.raises(InputError, match="rollout|score_env"):
        policy_from_model(names["model"], hide_channel=True)


@pytest.mark.slow
def test_torchrl_learns():
    assert example("torchrl_ppo")["result"].lagrangian_gap < 0.7 * COIN.lagrangian_gap


@pytest.mark.slow
def test_skrl_learns():
    names = example("skrl_ppo")
    assert names["result"].lagrangian_gap < 0.5 * COIN.lagrangian_gap
    assert names["training"].slots == 64 * names["settings"]["timesteps"]
    with pytest.raises(InputError, match="wrap_env"):
        score_env(names["agent"], names["act"])


@pytest.mark.slow
def test_d3rlpy_learns_offline(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    names = example("d3rlpy_offline")
    assert names["result"].lagrangian_gap < 0.7 * COIN.lagrangian_gap
    for holder, fix in (("dataset", "recover_environment"), ("dqn", "algorithm.predict")):
        with pytest.raises(InputError, match=fix):
            score_env(names[holder], lambda seen: 1)


@pytest.mark.slow
@pytest.mark.parametrize(("observation", "width"), [("onehot", 22), ("features", 3)])
def test_d3rlpy_recovers_a_blind_environment(tmp_path, monkeypatch, observation, width):
    import d3rlpy

    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    table = np.zeros((11, 2, 1))
    table[3:] = 1
    options = {"episodes": 2, "observation": observation, "hide_channel": True}
    dataset = record_dataset("aoi/blind-v0", "paper", table, **options)
    buffer, env = d3rlpy.datasets.get_minari("aoi/blind-v0")
    first, second = buffer.episodes
    assert first.observations.shape[1:] == env.observation_space.shape == (width,)
    (metadata,) = dataset.storage.get_episode_metadata([0])
    env.reset(seed=int(metadata["seed"]))
    replayed = [env.step(action)[0] for action in first.actions[:-1]]
    assert np.array_equal(replayed, first.observations[1:])
    # The docs warn of this shift. If d3rlpy mends it, the example can use get_minari.
    assert np.array_equal(second.observations[1:], dataset[1].observations[:-2])

    exact = score("paper", table, hide_channel=True)
    ages = (lambda seen: seen.argmax() // 2) if width == 22 else (lambda seen: 10 * seen[0])
    result = score_env(env, lambda seen: int(ages(seen) > 2.5), steps=10_000)
    assert result.optimum == exact.optimum
    assert result.relative_gap == pytest.approx(exact.relative_gap, abs=0.01)


@pytest.mark.slow
def test_rllibs_runner_is_scored_without_a_cluster(monkeypatch):
    for name in ("RAY_ENABLE_AUTO_CONNECT", "RAY_USAGE_STATS_ENABLED"):
        monkeypatch.setenv(name, "0")  # The example sets them too, but would not undo that.
    names = example("rllib_runner")
    assert not sys.modules["ray"].is_initialized()
    actions = np.concatenate([episode.get_actions() for episode in names["episodes"]])
    assert names["result"].slots == len(actions)
    assert names["result"].plain.rate == pytest.approx(actions.mean())
    assert names["result"].lagrangian_gap == pytest.approx(COIN.lagrangian_gap, abs=0.06)
    with pytest.raises(InputError, match="take_play"):
        score_env(names["runner"], lambda seen: 1)


@pytest.mark.slow
def test_tianshou_learns():
    assert example("tianshou_dqn")["result"].cost < 0.85 * UNIFORM


def test_quantecon_finds_the_optimum():
    assert example("quantecon_planner")["result"].gap < 1e-9


def test_storm_agrees_on_the_default():
    assert example("storm_check")["optimum"] == pytest.approx(solve().bound, abs=1e-4)


@pytest.mark.parametrize(
    "scenario",
    [
        THREE_STATES,
        replace(THREE_STATES, csi_delay=2),
        one_state(0.6, 4, 3, 0.4),
        replace(THREE_STATES, retries=2, retry_factor=0.5),
        replace(THREE_STATES, penalty="age", retries=1, age_cap=30),
        replace(THREE_STATES, penalty=[0, 0, 1, 3]),
        replace(THREE_STATES, arrival_rate=0.6, packet_life=1, battery=2, harvest_rate=0.4),
    ],
)
def test_storm_solves_the_exported_file(cli, scenario):
    import stormpy

    scenario.save("link.toml")
    cli("export", "link.toml", "--out", "link.prism")
    program = stormpy.parse_prism_program("link.prism")
    query = cli("export", "link.toml").out.splitlines()[3].lstrip("/ ")
    properties = stormpy.parse_properties(query, program)
    model = stormpy.build_model(program, properties)
    result = stormpy.model_checking(model, properties[0], only_initial_states=True)
    assert result.get_value(model.initial_states[0]) == pytest.approx(
        solve(scenario).bound, abs=1e-4
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["paper", "harq"])
def test_omnisafe_learns_and_its_table_is_what_it_plays(cli, monkeypatch, name):
    import torch

    monkeypatch.setattr(sys, "argv", ["omnisafe_agents.py", "30000", "0", name])
    names = example("omnisafe_agents")
    assert "safety_gymnasium" not in sys.modules
    uniform = score(name, kind_of(name).uniform_policy())
    for algorithm, result in names["scores"].items():
        # In so few steps PPOLag's multiplier stays far below harq's, so it only lowers the penalty.
        figure = "penalty" if (algorithm, name) == ("PPOLag", "harq") else "lagrangian_gap"
        assert getattr(result, figure) < 0.8 * getattr(uniform, figure)
        learner = names["agents"][algorithm].agent
        seen, totals = learner._env.reset()[0], np.zeros(2)
        for _ in range(slots := 20_000):
            with torch.no_grad():
                seen, reward, cost, *_ = learner._env.step(learner._actor_critic.step(seen)[0])
            totals += [-reward.item(), cost.item()]
        exact = [result.penalty, *result.costs]
        assert totals / slots == pytest.approx(exact, rel=0.05, abs=0.035)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["power", "fleet-3"])
def test_omnisafe_refuses_any_other_number_of_budgets(name):
    from aoi_agents.omnisafe import make_agent

    with pytest.raises(InputError, match="OmniSafe keeps one budget"):
        make_agent("CPO", name)


@pytest.mark.slow
def test_ppo_learns_random_access_through_supersuit():
    from aoi_baselines import score_env

    names = example("supersuit_ppo")
    assert names["result"].penalty + names["result"].half_width < 0.9 * names["aloha"].penalty
    with pytest.raises(InputError, match="pass the PettingZoo environment"):
        score_env(names["envs"], names["model"])


@pytest.mark.parametrize("name", ["power", "harq", "remote-estimation", "update-or-wait", "m.npz"])
def test_storm_agrees_on_an_mdp(cli, name):
    import stormpy

    lake = ConstrainedMDP.from_toy_text(
        gym.make("FrozenLake-v1"), discount=0.9, horizon=12, cost=lambda s, a, t: a, budget=2
    )
    lake.save("m.npz")
    cli("export", name, "--out", "model.prism")
    program = stormpy.parse_prism_program("model.prism")
    properties = stormpy.parse_properties(to_prism(name).splitlines()[1].lstrip("/ "), program)
    model = stormpy.build_model(program, properties)
    result = stormpy.model_checking(model, properties[0], only_initial_states=True)
    assert result.get_value(model.initial_states[0]) == pytest.approx(solve(name).bound, abs=1e-4)


def test_quantecon_finds_the_optimum_of_a_priced_mdp():
    from quantecon.markov import DiscreteDP

    arrays = to_arrays("power", multiplier=solve("power").multipliers)
    planner = DiscreteDP(
        arrays.rewards, arrays.transitions, 1 - 1e-7, arrays.states, arrays.actions
    )
    assert score("power", planner.solve().sigma).lagrangian_gap < 1e-7


def test_a_maskable_model_of_an_mdp_keeps_to_the_masks():
    from sb3_contrib import MaskablePPO

    model = MaskablePPO("MlpPolicy", gym.make("AoIMDP-HARQ-v0"), n_steps=64).learn(64)
    table, allowed = policy_from_model(model), as_mdp("harq").allowed
    assert table == pytest.approx(allowed / allowed.sum(axis=1, keepdims=True), abs=0.1)


@pytest.mark.slow
def test_supersuit_skips_frames():
    import supersuit

    from aoi_gym.multiagent import parallel_env

    env = supersuit.frame_skip_v0(parallel_env("aloha-3"), 3)
    env.reset(seed=0)
    assert env.step(dict.fromkeys(env.agents, 0))[0]["sensor_0"][0] == 3


@pytest.mark.slow
def test_supersuits_copies_have_their_own_channels():
    import supersuit

    from aoi_gym.multiagent import parallel_env

    (env := parallel_env("aloha-3")).reset(seed=0)
    envs = supersuit.concat_vec_envs_v1(supersuit.pettingzoo_env_to_vec_env_v1(env), 2)
    envs.reset()
    channels = np.array([envs.step(np.zeros(6, int))[0][:, 2] for _ in range(300)])
    assert (channels[:, :3] != channels[:, 3:]).any()


def supersuit_envs(**options):
    import supersuit

    from aoi_gym.multiagent import parallel_env

    envs = supersuit.pettingzoo_env_to_vec_env_v1(parallel_env("aloha-3", observation="onehot"))
    return supersuit.concat_vec_envs_v1(envs, 4, base_class="stable_baselines3", **options)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::aoi_baselines.PlayWarning")
def test_the_training_play_under_supersuit_is_scored_and_its_statistics_are_asked_for():
    from stable_baselines3 import PPO
    from stable_baselines3.common.vec_env import VecMonitor, VecNormalize

    from aoi_agents.sb3 import ExactScoreCallback
    from aoi_baselines import score_env, score_fleet
    from aoi_gym.multiagent import parallel_env

    model = PPO("MlpPolicy", VecNormalize(VecMonitor(supersuit_envs())), 1e-9, n_steps=1024)
    model.learn(24_000, callback=(callback := ExactScoreCallback(estimate=True, every=12_288)))
    coin = score_fleet("aloha-3", lambda _: 0.5).penalty
    assert [one.penalty for _, one in callback.history] == pytest.approx([coin] * 2, abs=0.05)
    with pytest.raises(InputError, match="VecNormalize"):
        score_env(parallel_env("aloha-3", observation="onehot"), model)


@pytest.mark.slow
def test_supersuits_worker_processes_are_refused_by_name():
    from stable_baselines3 import PPO

    from aoi_agents.sb3 import ExactScoreCallback

    model = PPO("MlpPolicy", envs := supersuit_envs(num_cpus=2))
    with pytest.raises(InputError, match="num_cpus=0"):
        model.learn(10, callback=ExactScoreCallback(estimate=True))
    envs.close()


def test_a_wrapper_with_a_progress_bar_gets_an_exact_score(capsys):
    import tqdm
    from stable_baselines3 import PPO

    from aoi_agents.sb3 import policy_from_model

    class Bar(gym.Wrapper):
        def step(self, action):
            self.bar.update()
            self.bar.set_postfix(done=self.bar.n / self.bar.total)
            return self.env.step(action)

    env = Bar(gym.make("AoI-v0"))
    with tqdm.tqdm(total=10) as env.bar:
        capsys.readouterr()
        assert policy_from_model(PPO("MlpPolicy", env)).shape == (11, 2, 2)
        assert (env.bar.n, capsys.readouterr().err) == (0, "")


@pytest.mark.slow
def test_skrls_trainer_renders_a_vector_environment():
    from skrl.envs.wrappers.torch import wrap_env

    env = wrap_env(gym.make_vec("AoI-v0", 2, render_mode="ansi"), verbose=False)
    env.reset()
    assert [frame[:6] for frame in env.render()] == ["slot 0"] * 2


def test_a_reloaded_maskable_model_of_an_mdp_without_masks_is_scored(tmp_path):
    from sb3_contrib import MaskablePPO
    from stable_baselines3.common.env_util import make_vec_env

    model = MaskablePPO("MlpPolicy", make_vec_env("AoIMDP-v0", 2), n_steps=32, device="cpu")
    model.learn(64).save(tmp_path / "model")
    again = MaskablePPO.load(tmp_path / "model", device="cpu")
    assert policy_from_model(again, "power") == pytest.approx(policy_from_model(model))


@pytest.mark.parametrize("criterion", [{"discount": 0.95}, {"discount": 0.9, "horizon": 30}])
def test_quantecon_agrees_on_a_discount_and_a_horizon(criterion):
    from quantecon.markov import DiscreteDP, backward_induction

    env = gym.make("FrozenLake-v1", map_name="8x8").unwrapped
    rewards, transitions = np.zeros((64, 4)), np.zeros((64, 4, 64))
    for state, action in np.ndindex(64, 4):
        for probability, after, reward, _ in env.P[state][action]:
            rewards[state, action] += probability * reward
            transitions[state, action, after] += probability
    planner = DiscreteDP(rewards, transitions, criterion["discount"])
    values = backward_induction(planner, 30)[0][0] if len(criterion) > 1 else planner.solve().v
    assert solve(ConstrainedMDP.from_toy_text(env, **criterion)).bound == pytest.approx(-values[0])


@pytest.mark.slow
def test_optuna_tunes_on_other_tasks_than_it_reports(cli):
    script = ROOT / "examples" / "integrations" / "optuna_tuning.py"
    said = subprocess.run([sys.executable, script, "2", "2000"], check=True, capture_output=True)
    assert said.stdout.count(b"differential-q") == 2
    assert b"differential-q(decay=" in said.stdout


@pytest.mark.slow
@pytest.mark.parametrize("reach", [1, 10])
def test_markovianbandit_agrees_on_the_indices_and_on_the_arms_without(reach):
    with np.errstate():  # Importing it makes NumPy raise errors.
        import markovianbandit

    rng, verdicts = np.random.default_rng(0), []
    for size in [*rng.integers(3, 8, 150), *[100] * (reach > 1)]:
        is_near = abs(np.subtract.outer(range(size), range(size))) <= reach
        moves, rewards = (rng.random((2, size, size)) + 0.05) ** 3 * is_near, rng.random((2, size))
        moves /= moves.sum(axis=2, keepdims=True)
        theirs = markovianbandit.restless_bandit_from_P0P1_R0R1(*moves, *rewards)
        mdp = ConstrainedMDP(moves, -rewards.T, by="action")
        verdicts.append(bool(theirs.is_indexable()))
        if verdicts[-1]:
            assert whittle_indices(mdp) == pytest.approx(theirs.whittle_indices(), 1e-6, 1e-9)
        else:
            with pytest.raises(NoIndexError, match="not indexable"):
                whittle_indices(mdp)
    assert any(verdicts)
    assert reach > 1 or not all(verdicts)
