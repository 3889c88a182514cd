import json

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
        ({"format_version": 2}, "upgrade aoi-gym"),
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


def test_text_in_a_csv_cannot_run_as_a_formula():
    assert to_csv([{"name": "=1+1", "gap": -0.5}]).splitlines() == ["name,gap", "'=1+1,-0.5"]
