"""A model's score is that of its real play, or a refusal with the true cause."""

import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from stable_baselines3 import A2C, DQN, PPO, SAC, TD3
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    SubprocVecEnv,
    VecFrameStack,
    VecNormalize,
)

from aoi_agents.sb3 import MultiplierCallback, make_vec_env, policy_from_model
from aoi_baselines import evaluate, rollout, rollout_env, score, score_env
from aoi_gym import InputError, Scenario
from aoi_gym.wrappers import HideChannel, ProbabilityAction


def link(observation="onehot", **options):
    return gym.make("AoI-v0", observation=observation, **options)


def rescaled(low, high):
    return wrappers.RescaleAction(ProbabilityAction(link()), np.float32([low]), np.float32([high]))


def varied(algorithm, env, steps=0, **options):
    """A model whose actions differ from state to state, so that a mix-up shows."""
    if algorithm in (DQN, SAC, TD3):
        options |= {"buffer_size": 1000, "learning_starts": 1000}
    model = algorithm("MlpPolicy", env, seed=0, device="cpu", **options)
    if steps:
        model.learn(steps)
    torch.manual_seed(0)
    for weights in model.policy.parameters():
        weights.data.normal_(std=(0.3 if algorithm in (PPO, A2C) else 0.12) * (weights.ndim == 2))
    return model


def assert_plays_its_table(model, **options):
    table = policy_from_model(model, **options)
    exact = evaluate("paper", table, hide_channel=table.shape[2] == 1)
    played = rollout_env(model.get_env(), model, steps=16_000, warmup=50, **options)
    assert np.ptp(table) > 0.03
    assert played.half_width.rate < 0.05
    for name in ("rate", "violation"):
        error = getattr(played.metrics, name) - getattr(exact, name)
        assert abs(error) <= 2 * getattr(played.half_width, name)


class Bonus(gym.RewardWrapper):
    def reward(self, reward):
        return reward + 1


class Shuffled(gym.ObservationWrapper):
    def observation(self, observation):
        return observation[::-1]


class Overruling(Monitor):
    def step(self, action):
        return super().step(1)


class Priced(gym.Wrapper):
    def reset(self, **options):
        self.total = 0
        return self.env.reset(**options)

    def step(self, action):
        observation, reward, terminated, truncated, info = self.env.step(action)
        if not truncated:
            reward -= 0.5 * action
        return observation, reward, terminated, truncated, info


class Blinding(gym.Wrapper):
    def step(self, action):
        observation, reward, terminated, truncated, info = self.env.step(action)
        observation[0] = 0
        return observation, reward, terminated, truncated, info


class Vetoing(gym.Wrapper):
    def step(self, action):
        action *= self.np_random.integers(2)
        return self.env.step(action)


class Repeating(gym.Wrapper):
    def step(self, action):
        for _ in range(2):
            observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, reward, terminated, truncated, info


class Ending(gym.Wrapper):
    def step(self, action):
        observation, reward, terminated, truncated, info = self.env.step(action)
        terminated = info["age"] > 3
        return observation, reward, terminated, truncated, info


def harmless(env):
    env = Priced(env)
    env = wrappers.NormalizeReward(wrappers.TransformReward(Bonus(env), lambda reward: 2 * reward))
    return Monitor(wrappers.RecordEpisodeStatistics(wrappers.TimeLimit(env, 700)))


@pytest.mark.study
@pytest.mark.parametrize(
    ("algorithm", "make", "options"),
    [
        (PPO, lambda: harmless(link()), {}),
        (PPO, lambda: wrappers.FlattenObservation(link("factored")), {}),
        (PPO, lambda: wrappers.FlattenObservation(HideChannel(link("index"))), {}),
        (PPO, lambda: wrappers.FlattenObservation(link("features")), {}),
        (PPO, lambda: ProbabilityAction(link()), {}),
        (PPO, lambda: ProbabilityAction(link()), {"deterministic": True}),
        (PPO, lambda: rescaled(-1, 3), {}),
        (SAC, lambda: rescaled(-1, 1), {}),
        (SAC, lambda: ProbabilityAction(link()), {"deterministic": False}),
        (TD3, lambda: ProbabilityAction(link()), {}),
    ],
)
def test_the_table_is_the_real_play(algorithm, make, options):
    assert_plays_its_table(varied(algorithm, DummyVecEnv([make] * 32)), **options)


@pytest.mark.parametrize("algorithm", [PPO, SAC])
def test_a_sampled_probability_is_averaged_exactly(algorithm):
    model = varied(algorithm, ProbabilityAction(link()))
    drawn, _ = model.predict(np.tile(np.eye(44, dtype=np.float32)[:4], (30_000, 1)))
    table = policy_from_model(model, deterministic=False)
    assert np.allclose(table.ravel()[:4], drawn.reshape(-1, 4).mean(axis=0), atol=0.008)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: wrappers.NormalizeObservation(link()), "NormalizeObservation .* running"),
        (lambda: wrappers.TimeAwareObservation(link()), "TimeAwareObservation .* the time"),
        (
            lambda: wrappers.FlattenObservation(
                wrappers.FrameStackObservation(HideChannel(link()), 2)
            ),
            "FrameStackObservation .* memory",
        ),
        (lambda: wrappers.StickyAction(link(), 0.5), "StickyAction"),
        (lambda: Monitor(Shuffled(link())), "Shuffled"),
        *(
            (lambda wrapper=wrapper: wrapper(link()), wrapper.__name__)
            for wrapper in (Overruling, Blinding, Vetoing, Repeating, Ending)
        ),
        (lambda: DummyVecEnv([link, lambda: Shuffled(link())]), "Shuffled"),
    ],
)
def test_an_unknown_wrapper_is_named_with_a_way_out(cli, make, cause):
    model = A2C("MlpPolicy", make())
    with pytest.raises(InputError, match=f"{cause}.*score_env.*rollout_env"):
        policy_from_model(model)
    assert rollout_env(model.get_env(), model, steps=40, warmup=0).runs == 20
    model.save("model.zip")
    assert cause.split()[0] in cli("score", "model.zip").err


def test_wrappers_are_seen_inside_worker_processes(tmp_path):
    def logged():
        return Monitor(harmless(gym.make("aoi_gym:AoI-Rare-v0")).env, str(tmp_path / "log"))

    def sticky():
        return wrappers.StickyAction(gym.make("aoi_gym:AoI-Rare-v0"), 0.5)

    def model_in(*makers):
        return A2C("MlpPolicy", SubprocVecEnv(makers, start_method="fork"))

    fine, mixed = model_in(logged, lambda: gym.make("AoI-Rare-v0").unwrapped), model_in(sticky)
    try:
        assert policy_from_model(fine).shape == (21, 2, 2)
        with pytest.raises(InputError, match="StickyAction"):
            policy_from_model(mixed)
        assert rollout_env(mixed.get_env(), mixed, steps=40, warmup=0).slots == 2
    finally:
        fine.get_env().close()
        mixed.get_env().close()


def test_other_doubts_are_refused():
    class Inverted(ActorCriticPolicy):
        def _predict(self, observation, deterministic=False):
            return 1 - super()._predict(observation, deterministic)

    mixed = DummyVecEnv([link, lambda: link(scenario="long-memory")])
    for model, cause in [
        (A2C(Inverted, link()), "Inverted picks its actions"),
        (A2C("MlpPolicy", ProbabilityAction(link()), use_sde=True), "gSDE"),
        (A2C("MlpPolicy", mixed), "different scenarios"),
    ]:
        with pytest.raises(InputError, match=cause):
            policy_from_model(model)
    with pytest.raises(InputError, match="rollout_env"):
        rollout("paper", A2C("MlpPolicy", VecNormalize(mixed)).predict, observation="onehot")


@pytest.mark.parametrize(("algorithm", "steps"), [(A2C, 15), (A2C, 20), (DQN, 20)])
def test_a_saved_model_shows_its_stacked_frames(cli, algorithm, steps):
    """After 20 steps an episode has just begun, and the older frame is blank."""
    env = VecFrameStack(DummyVecEnv([lambda: HideChannel(link(max_episode_steps=20))]), 2)
    varied(algorithm, env, steps).save("model.zip")
    assert "stacked frames" in cli("score", "model.zip", "paper").err


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: wrappers.NormalizeObservation(link()), "a wrapper changed"),
        (lambda: rescaled(-1, 1), "acts in a Box"),
        (lambda: wrappers.FlattenObservation(link("factored")), None),
    ],
)
def test_a_saved_model_without_a_record_is_judged_by_its_spaces(cli, make, cause):
    model = varied(A2C, make(), 10)
    model.save("model.zip")
    result = cli("score", "model.zip", "paper", "--json")
    if cause:
        assert cause in result.err
    else:
        assert result.json["gap"] == score("paper", policy_from_model(model)).gap
        assert "does not record its wrappers" in result.json["notes"][0]


def test_the_scenario_is_read_where_it_was_recorded_or_else_assumed_aloud(cli):
    def scored(model):
        model.save("model.zip")
        result = cli("score", "model.zip", "--json")
        return result.json["scenario"]["budget"], "default (paper) was assumed" in result.err

    model = varied(A2C, gym.make("AoI-LongMemory-v0"), 10)
    assert scored(model) == (0.4, True)
    assert scored(model.learn(10, callback=MultiplierCallback())) == (0.3, False)
    assert scored(varied(A2C, make_vec_env("AoI-OnOff-v0", 2), 10)) == (0.1, False)
    model.set_env(gym.make("AoI-OnOff-v0"))
    model.learn(10).save("model.zip")
    assert "trained on after" in cli("score", "model.zip").err


def test_statistics_must_be_the_models_own(cli):
    def normalized(seed):
        envs = VecNormalize(make_vec_env(num_envs=4, observation="onehot"))
        return A2C("MlpPolicy", envs, seed=seed).learn(200)

    own, other = normalized(0), normalized(1)
    own.save("model.zip")
    Path("a").mkdir()
    other.get_env().save("a/vecnormalize.pkl")
    assert "--vec-normalize" in cli("score", "model.zip").err
    assert "another run" in cli("score", "model.zip", "--vec-normalize", "a/vecnormalize.pkl").err
    Path("b").mkdir()
    own.get_env().save("b/vecnormalize.pkl")
    assert (
        cli("score", "model.zip", "--json").json["gap"]
        == score("paper", policy_from_model(own)).gap
    )

    moved = A2C.load("model.zip", env=link())
    for _ in range(2):  # Being scored in another environment must not change what it remembers.
        table = policy_from_model(moved, vec_normalize=own.get_env())
        assert np.array_equal(table, policy_from_model(own))

    plain = varied(A2C, link(), 10)
    plain.save("plain.zip")
    refused = cli("score", "plain.zip", "paper", "--vec-normalize", "b/vecnormalize.pkl")
    assert "never normalised" in refused.err
    with pytest.raises(InputError, match="never normalised"):
        policy_from_model(plain, vec_normalize=own.get_env())


@pytest.mark.parametrize("algorithm", [DQN, SAC])
def test_an_off_policy_model_is_not_mistaken_for_a_normalised_one(tmp_path, algorithm):
    env = link() if algorithm is DQN else ProbabilityAction(link())
    model = varied(algorithm, env, 20)
    model.save(tmp_path / "model.zip")
    loaded = algorithm.load(tmp_path / "model.zip", env=env)
    assert np.array_equal(policy_from_model(loaded), policy_from_model(model))


def test_a_feature_extractor_from_the_current_folder_loads(cli, monkeypatch):
    Path("own_net.py").write_text(
        "from stable_baselines3.common.torch_layers import FlattenExtractor\n"
        "class Own(FlattenExtractor): pass\n"
    )
    with monkeypatch.context() as patch:
        patch.syspath_prepend(Path.cwd())
        options = {"features_extractor_class": __import__("own_net").Own}
        A2C("MlpPolicy", link(), policy_kwargs=options).save("model.zip")
    del sys.modules["own_net"]
    assert cli("score", "model.zip", "paper").code == 0


@pytest.mark.integration
def test_the_algorithms_of_sb3_contrib(cli):
    from sb3_contrib import ARS, QRDQN, TQC, MaskablePPO
    from sb3_contrib.common.wrappers import ActionMasker

    masked = MaskablePPO("MlpPolicy", ActionMasker(link(), lambda env: np.array([True, False])))
    with pytest.raises(InputError, match="mask.*rollout_env"):
        policy_from_model(masked)
    assert rollout_env(masked.get_env(), masked, steps=200, warmup=0).metrics.rate == 0

    for model in (
        varied(ARS, make_vec_env(num_envs=1, observation="onehot")),
        varied(QRDQN, link(), buffer_size=10),
        varied(TQC, ProbabilityAction(link()), buffer_size=10),
    ):
        model.save("model.zip")
        played = model.predict(np.eye(44), deterministic=True)[0].reshape(11, 2, 2)
        gap = cli("score", "model.zip", "paper", "--json").json["gap"]
        assert gap == pytest.approx(score("paper", played).gap)


@pytest.mark.parametrize("hidden", [False, True])
def test_features_with_a_packet_and_a_charge_are_read_with_and_without_a_record(cli, hidden):
    both = Scenario(arrival_rate=0.5, battery=2, harvest_rate=0.5)
    both.save("link.toml")
    envs = make_vec_env(n_envs=32, scenario=both, observation="features", hide_channel=hidden)
    model = varied(A2C, envs, 160)
    model.save("model.zip")
    exact = score(both, policy_from_model(model), hide_channel=hidden)
    assert cli("score", "model.zip", "link.toml", "--json").json["gap"] == exact.gap
    played = rollout_env(envs, model, steps=16_000, warmup=50)
    assert abs(played.metrics.rate - exact.metrics.rate) < 2 * played.half_width.rate


@pytest.mark.integration
@pytest.mark.parametrize("native", [False, True])
def test_maskable_ppo_is_scored_with_the_links_own_mask(cli, native):
    from sb3_contrib import MaskablePPO

    envs = DummyVecEnv([lambda: gym.make("AoI-Battery-v0", observation="features")] * 16)
    envs = make_vec_env("AoI-Battery-v0", 16, observation="features") if native else envs
    model = MaskablePPO("MlpPolicy", envs, n_steps=16, seed=0).learn(512)
    table = policy_from_model(model)
    exact, (low, high) = score("battery", table), score_env(envs, model, steps=20_000).interval
    assert not table[..., 0].any()
    assert abs(exact.relative_gap - (low + high) / 2) < high - low < 0.2
    model.save("model.zip")
    assert cli("score", "model.zip", "--json").json["gap"] == exact.gap
