import runpy
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from aoi_baselines import evaluate, score, solve
from aoi_baselines.kind import kind_of
from aoi_gym import ConstrainedMDP, Fleet, InputError, Scenario
from aoi_gym.mdp.dynamics import stream_seed
from aoi_gym.problem import all_presets, as_problem
from support import ROOT

pytestmark = [pytest.mark.jax, pytest.mark.filterwarnings("ignore::DeprecationWarning")]


@pytest.fixture(autouse=True)
def _imports():
    global jax, jnp, make
    import jax
    import jax.numpy as jnp

    from aoi_gym.jax_env import make


MIXED = [
    Scenario(csi_delay=3),
    Scenario(penalty="age", age_power=3, retries=2, retry_factor=0.5),
    Scenario(arrival_rate=0.6, packet_life=2, battery=3, harvest_rate=0.5),
    Scenario(penalty=[0, 1, 5]),
]
OTHERS = {
    "a long delay": Scenario(csi_delay=6),
    "a late battery": replace(MIXED[2], csi_delay=2),
    "a blind battery": MIXED[2].blind(),
    "a mixed fleet": Fleet(MIXED, 2, [1, 2, 3, 4]),
    "a large fleet": Fleet([Scenario()] * 130, 40),
    "a mixed crowd": Fleet([*MIXED[2:]] * 2, 1, access="random"),
    "a random start": ConstrainedMDP(np.full((3, 1, 3), 1 / 3), [1, 2, 3], start=[0.5, 0, 0.5]),
}


def whole(draws):
    return np.uint32(np.multiply(draws, 2**31))


def check_same_path(problem, steps=300, **options):
    """Give the JAX environment the draws that seed 5 gives Gymnasium's."""
    peer, (env, params) = kind_of(problem).make_env(**options), make(problem, **options)
    rng = np.random.default_rng(stream_seed(5) if problem.key == "mdp" else 5)
    firsts = np.zeros(
        (len(problem.links), 1 + max((x.csi_delay for x in problem.links), default=0))
    )
    for row, link in zip(firsts, problem.links, strict=True):
        row[: link.csi_delay + 1] = rng.random(link.csi_delay + 1)
    shape = (problem.size,) if problem.key == "fleet" else ()
    state = env.reset_with(
        whole(firsts.reshape(*shape, -1) if firsts.size else rng.random()), params
    )
    peer.action_space.seed(1)
    actions = np.array([peer.action_space.sample() for _ in range(steps)])
    if actions.dtype.kind == "f":  # Ties, and a load that does not always collide.
        actions = np.round(actions - (1 - 2 / problem.size) * problem.is_random, 1)
    actions[100:200] = 0

    def step(state, given):
        before = env.get_obs(state, params), env.action_masks(state, params)
        state, reward, info = env.step_with(given[0], state, given[1], params)
        return state, (*before, reward, info)

    ours = jax.device_get(
        jax.lax.scan(step, state, (whole(rng.random((steps, *shape))), actions))[1]
    )
    seen, theirs = peer.reset(seed=5)[0], []
    assert env.observation_space(params).shape == np.shape(seen)
    for action in actions:
        before = seen, peer.action_masks()
        seen, reward, _, _, info = peer.step(action)
        theirs.append((*before, reward, {key: info[key] for key in ours[3]}))
    theirs = jax.tree.map(lambda *rows: np.array(rows), *theirs)
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, 2e-6), ours, theirs)


@pytest.mark.parametrize("name", [*all_presets(), *OTHERS])
def test_the_same_draws_give_the_path_of_the_gymnasium_environment(name):
    problem = OTHERS.get(name) or as_problem(name)
    check_same_path(problem, **{} if problem.key == "fleet" else {"multiplier": 0.3})


@pytest.mark.parametrize("name", ["a late battery", "hidden", "power", "a mixed fleet"])
def test_each_observation_is_the_gymnasium_environments(name):
    problem = OTHERS.get(name) or as_problem(name)
    for mode in kind_of(problem).modes[1:]:
        check_same_path(problem, 30, observation=mode)


def test_a_fleets_action_may_be_discrete():
    check_same_path(as_problem("fleet-3"), action="discrete")


def averages(env, params, table, copies=400, steps=2500):
    """Return each copy's mean penalty and cost, after a warm-up."""

    def step(carry, key):
        one, other = jax.random.split(key)
        action = jax.random.categorical(one, jnp.log(table[carry[0]]))
        seen, state, *_, info = env.step(other, carry[1], action, params)
        return (seen, state), jnp.array([info["penalty"], info["cost"]])

    def run(key):
        keys = jax.random.split(key, steps + 1)
        return jax.lax.scan(step, env.reset(keys[0], params), keys[1:])[1][500:].mean(axis=0)

    return jax.vmap(run)(jax.random.split(jax.random.key(0), copies))


def check_means(found, penalty, cost):
    assert (abs(found.mean(0) - np.array([penalty, cost])) < 4 * found.std(0) / 20 + 1e-6).all()
    assert (found.std(0) / 20 < 0.01 * found.mean(0)).all()


@pytest.mark.parametrize(
    "name", ["paper", "mean-age", "retries", "arrivals", "battery", "power", "harq"]
)
def test_long_run_averages_match_evaluate(name):
    policy = 0.9 * solve(name).policy + 0.1 * kind_of(name).uniform_policy()
    exact, is_link = evaluate(name, policy), policy.ndim == 3
    table = np.column_stack([1 - policy.ravel(), policy.ravel()]) if is_link else policy
    env, params = make(name, observation="index", max_episode_steps=None)
    found = np.array(averages(env, params, jnp.asarray(table)))
    check_means(found, exact.penalty, exact.rate if is_link else exact.costs[0])


def test_vmap_runs_over_problems_of_one_shape():
    links = [as_problem("paper"), as_problem("on-off"), Scenario(penalty="age", age_cap=11)]
    envs, params = zip(
        *(make(one, observation="index", max_episode_steps=-1) for one in links), strict=True
    )
    stacked = jax.tree.map(lambda *rows: jnp.array(rows), *params)
    found = jax.vmap(lambda own: averages(envs[0], own, jnp.full((44, 2), 0.5)))(stacked)
    for link, own in zip(links, np.array(found), strict=True):
        check_means(own, evaluate(link, lambda _: 0.5).penalty, 0.5)
    with pytest.raises(InputError, match="another shape"):
        envs[0].reset(jax.random.key(0), make({"csi_delay": 1})[1])


@pytest.mark.parametrize("name", ["battery", "hidden", "harq"])
@pytest.mark.parametrize("mode", ["factored", "index", "onehot", "features"])
def test_a_networks_table_is_scored_as_the_network(name, mode):
    env, params = make(name, observation=mode)
    rows, shape = env.all_observations(params), as_problem(name).shape
    weights = jax.random.normal(
        jax.random.key(0), (rows[0].size, 2 if len(shape) == 3 else shape[1])
    )

    def network(seen):
        chances = jax.nn.softmax(jnp.sin(jnp.ravel(seen) @ weights))
        return chances[1] if len(shape) == 3 else chances

    table = jax.vmap(network)(rows).reshape(shape)
    assert score(name, table).gap == pytest.approx(score(name, network, observation=mode).gap, 1e-4)


@pytest.mark.parametrize("legacy", [False, True])
def test_an_episode_is_truncated_and_restarts(legacy):
    env, _ = make(max_episode_steps=3, legacy=legacy)
    (_, state), rows = env.reset(key := jax.random.key(0)), []
    for _ in range(4):
        seen, state, _, *ends, info = env.step(key, state, 0)
        rows.append((int(seen[0]), int(info["final_observation"][0]), *map(bool, ends)))
    flags = [(one,) if legacy else (False, one) for one in (False, False, True, False)]
    assert rows == [
        (*ages, *own) for ages, own in zip([(1, 1), (2, 2), (0, 3), (1, 1)], flags, strict=True)
    ]


def test_gymnaxs_wrappers_take_it():
    from gymnax.wrappers import FlattenObservationWrapper, LogWrapper

    env, params = make("fleet-3", max_episode_steps=1)
    env, key = LogWrapper(FlattenObservationWrapper(env)), jax.random.key(0)
    info = env.step(key, env.reset(key, params)[1], env.action_space(params).sample(key), params)[
        -1
    ]
    assert info["returned_episode_lengths"] == 1


def test_it_plays_in_64_bits_too():
    with jax.enable_x64():
        for name in ("battery", "fleet-3", "power"):
            (env, params), key = make(name), jax.random.key(0)
            state = env.reset(key, params)[1]
            _, after, reward, *_ = env.step(
                key, state, env.action_space(params).sample(key), params
            )
            assert reward.dtype == np.float64
            assert jax.tree.map(jnp.result_type, after) == jax.tree.map(jnp.result_type, state)


@pytest.mark.parametrize(
    ("name", "action"), [("paper", 2), ("paper", 0.5), ("power", -1), ("fleet-3", [0, np.nan, 1])]
)
def test_a_wrong_action_gives_a_reward_of_nan(name, action):
    (env, _), key = make(name), jax.random.key(0)
    assert np.isnan(env.step(key, env.reset(key)[1], jnp.array(action))[2])


@pytest.mark.parametrize(
    ("problem", "options", "says"),
    [
        ("fleet-3", {"multiplier": 1}, "multiplier"),
        ("paper", {"action": "discrete"}, "action"),
        ("paper", {"observation": "pixels"}, "observation"),
        ("power", {"hide_channel": True}, "hide_channel"),
        ("paper", {"max_episode_steps": 0}, "max_episode_steps"),
        (ConstrainedMDP(np.ones((1, 1, 1)), [1e50]), {}, "32 bits"),
    ],
)
def test_bad_options_are_refused_by_name(problem, options, says):
    with pytest.raises(InputError, match=says):
        make(problem, **options)


def example(name, monkeypatch, *arguments):
    monkeypatch.setattr(sys, "argv", [name, *arguments])
    return runpy.run_path(str(ROOT / "examples" / "integrations" / name), run_name="__main__")


@pytest.mark.parametrize("name", ["paper", "tight-budget"])
def test_the_ppo_example_ends_within_5_percent(cli, monkeypatch, name):
    gaps = example("jax_ppo.py", monkeypatch, name)["gaps"]
    assert np.median(gaps[:, -1]) < 0.05 < np.median(gaps[:, 0])
    assert Path("jax_ppo.png").exists()


@pytest.mark.parametrize("name", ["power", "fleet-10"])
def test_the_ppo_example_learns_an_mdp_and_a_fleet(cli, monkeypatch, name):
    gaps = example("jax_ppo.py", monkeypatch, name, "100000", "1")["gaps"]
    assert gaps[0, -1] < gaps[0, 0]


def test_rejax_trains_unchanged(monkeypatch):
    gaps = example("rejax_ppo.py", monkeypatch)["gaps"]
    assert gaps[-1] < 0.2 * gaps[0]


@pytest.mark.parametrize("impl", ["threefry2x32", "rbg", "unsafe_rbg"])
def test_sensors_draw_independently_with_any_kind_of_key(impl):
    env, _ = make(Fleet([Scenario()] * 4, 4))

    def first_slot(key):
        start, slot = jax.random.split(key)
        return env.step(slot, env.reset(start)[1], jnp.ones(4))[-1]["delivered"]

    delivered = jax.vmap(first_slot)(jax.random.split(jax.random.key(0, impl=impl), 4000))
    assert np.corrcoef(delivered.T) == pytest.approx(np.eye(4), abs=0.07)


def test_a_sample_of_the_observations_reaches_the_highest():
    space, keys = make()[0].observation_space(), jax.random.split(jax.random.key(0), 200)
    assert jax.vmap(space.sample)(keys).max(axis=0).tolist() == [10, 1, 1]


@pytest.mark.parametrize("prices", [(0.5, 0.25), [[0.5], [0.25]], np.array([[0.5], [0.25]])])
def test_the_prices_may_have_any_shape(prices):
    key, (env, plain) = jax.random.key(0), make("power")
    for params in (make("power", multiplier=prices)[1], plain.replace(multiplier=prices)):
        assert env.step(key, env.reset(key, params)[1], 2, params)[2] == -1.5
    with pytest.raises(InputError, match="one for each of the 2 costs"):
        env.step(key, env.reset(key, plain)[1], 2, plain.replace(multiplier=(1.0, 2.0, 3.0)))


def test_the_legacy_step_goes_with_gymnaxs_wrappers():
    from gymnax.wrappers import FlattenObservationWrapper, LogWrapper

    options, key = {"legacy": True, "max_episode_steps": 1}, jax.random.key(0)
    inner, params = make("paper", **options)
    by_hand = LogWrapper(FlattenObservationWrapper(inner))
    given, _ = make("paper", wrappers=[FlattenObservationWrapper, LogWrapper], **options)
    for env, count in ((by_hand, 6), (given, 5)):
        results = env.step(key, env.reset(key, params)[1], 1, params)
        assert len(results) == count
        assert results[-2] & results[-1]["returned_episode"]


def test_the_rejax_recipe_shows_a_network_what_it_saw_in_training(monkeypatch):
    recipe, key = example("rejax_ppo.py", monkeypatch), jax.random.key(0)
    ppo = type(recipe["ppo"]).create(
        env=recipe["env"], env_params=recipe["params"], normalize_observations=True
    )
    state = ppo.init_state(key)
    state = state.replace(obs_rms_state=state.obs_rms_state.replace(var=jnp.full(44, 1e-3)))
    seen, keys = recipe["env"].all_observations(), jax.random.split(key, 4000)
    played = jax.vmap(lambda row: jax.vmap(ppo.make_act(state), (None, 0))(row, keys).mean())(seen)
    assert np.ravel(recipe["table"](ppo, state, key)) == pytest.approx(np.array(played), abs=0.04)


@pytest.mark.parametrize("name", ["safe-lake", "update-or-wait"])
def test_episodes_and_durations_agree_with_evaluate(name):
    env, params = make(name, observation="index", max_episode_steps=None)
    table = jnp.log(solve(name).policy)

    def step(carry, key):
        first, second = jax.random.split(key)
        action = jax.random.categorical(first, table[carry[0]])
        seen, state, _, ended, _, info = env.step(second, carry[1], action, params)
        return (seen, state), (info["penalty"], info.get("duration", ended))

    keys = jax.random.split(jax.random.key(0), 400_000)
    penalties, spans = jax.lax.scan(step, env.reset(keys[0], params), keys[1:])[1]
    assert float(penalties.sum() / spans.sum()) == pytest.approx(solve(name).bound, rel=0.05)


def test_a_compiled_agent_learns_and_states_its_steps():
    from aoi_agents import train

    learn = runpy.run_path(str(ROOT / "examples" / "integrations" / "jax_agent.py"))["learn"]
    run = train(learn, "harq", steps=100_000)
    assert (run.has_stated_steps, run.curve[-1].step) == (True, 100_000)
    assert run.score.relative_gap < 0.2
