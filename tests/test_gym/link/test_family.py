import hashlib
import json

import pytest

from aoi_baselines import score, solve
from aoi_gym import InputError, Scenario, as_scenario, random_scenario


def test_version_1_never_changes():
    text = json.dumps([random_scenario(seed).to_dict() for seed in range(300)])
    assert hashlib.sha256(text.encode()).hexdigest()[:16] == "00aa44c5696d3710"


@pytest.mark.filterwarnings("ignore:the policy is up to")
def test_no_link_is_trivial_or_hopeless_and_each_kind_turns_up():
    links = [random_scenario(seed) for seed in range(100)]
    for link in links:
        result = score(link, solve(link, objective="uniform").policy)
        assert result.relative_gap > 0.1
        assert link.penalty == "age" or 0.005 < result.optimum < 0.7
    kinds = {(one.penalty, one.retries > 0, one.battery > 0, one.arrival_rate < 1) for one in links}
    assert (len(kinds), {one.channel.states for one in links}) == (8, {2, 3, 4, 5, 6})


def test_a_drawn_link_has_a_name_and_can_be_saved(tmp_path):
    as_scenario("drawn-v1-12").save(tmp_path / "link.toml")
    assert Scenario.load(tmp_path / "link.toml") == random_scenario(12)


@pytest.mark.parametrize("arguments", [{"seed": -1}, {"seed": 0.5}, {"seed": 0, "version": 2}])
def test_a_bad_seed_or_version_is_refused(arguments):
    with pytest.raises(InputError, match=list(arguments)[-1]):
        random_scenario(**arguments)
