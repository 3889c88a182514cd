import itertools
import json
import random
from types import SimpleNamespace

import numpy as np
import pytest

from aoi_gym import InputError, load_policy, save_policy
from aoi_gym.link.policy import policy_table
from aoi_gym.support.files import to_csv
from support import THREE_STATES

TABLE = np.random.default_rng(0).random(THREE_STATES.shape)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_policy_file_keeps_every_digit(tmp_path, encoding):
    path = tmp_path / "policy.json"
    save_policy(path, THREE_STATES, TABLE)
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode(encoding))
    saved = load_policy(path)
    assert saved.scenario == THREE_STATES
    assert np.array_equal(saved.policy, TABLE)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"transmit_probability": TABLE[1:].tolist()}, r"needs \(6, 2, 3\)"),
        ({"transmit_probability": (2 * TABLE).tolist()}, r"policy\[0\]\[0\]\[0\] is 1.27"),
        ({"format_version": 99}, "upgrade aoi-gym"),
        ({"scenario": "other.toml"}, "must be an object"),
    ],
)
def test_a_bad_policy_file_is_explained(tmp_path, change, message):
    path = tmp_path / "policy.json"
    save_policy(path, THREE_STATES, TABLE)
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(InputError, match=message):
        load_policy(path)


def test_what_is_not_a_policy_is_explained(tmp_path):
    rng = np.random.default_rng(0)
    save_policy(tmp_path / "policy.json", THREE_STATES, TABLE)
    for policy, message in [
        (lambda seen: rng.random() < 0.4, "not a sampled action"),
        (load_policy(tmp_path), "pass its .policy"),
        (TABLE[..., :1], "hide_channel=True"),
    ]:
        with pytest.raises(InputError, match=message):
            policy_table(policy, THREE_STATES.shape)


@pytest.mark.parametrize("chance", [0.5, 0.02, 0.98])
@pytest.mark.parametrize("source", ["own", "method", "numpy", "python"])
def test_sampling_in_a_single_state_is_noticed(chance, source):
    table = np.ones(THREE_STATES.shape)
    table[3, 0, 1] = chance
    for seed in range(10):
        rng = np.random.default_rng(seed)
        agent = SimpleNamespace(rng=rng)
        draw = {"numpy": np.random.random, "python": random.random}.get(source)
        policy = {
            "own": lambda seen, rng=rng: rng.random() < table[tuple(seen)],
            "method": lambda seen, agent=agent: agent.rng.random() < table[tuple(seen)],
        }.get(source, lambda seen, draw=draw: draw() < table[tuple(seen)])
        with pytest.raises(InputError, match="not a sampled action"):
            policy_table(policy, THREE_STATES.shape)


def test_a_clock_is_noticed_and_an_unused_draw_is_not_refused():
    clock, rng = itertools.count(), np.random.default_rng(0)
    with pytest.raises(InputError, match="rollout_env"):
        policy_table(lambda seen: next(clock) % 2, THREE_STATES.shape)
    assert policy_table(lambda seen: rng.random() < 1, THREE_STATES.shape).all()


def test_text_in_a_csv_cannot_run_as_a_formula():
    assert to_csv([{"name": "=1+1", "gap": -0.5}]).splitlines() == ["name,gap", "'=1+1,-0.5"]
