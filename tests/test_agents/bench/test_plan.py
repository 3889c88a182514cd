import pytest

from aoi_agents.bench import SUITES, make_plan
from aoi_gym import InputError


def test_a_suite_keeps_the_tasks_that_its_agents_are_made_for():
    assert tuple(make_plan(agents=["differential-q"], suite="v2").scenarios) == SUITES["v2"][:11]
    assert tuple(make_plan(agents=["shared-q"], suite="v2").scenarios) == SUITES["v2"][11:]
    with pytest.raises(InputError, match="does not learn one link"):
        make_plan(agents=["shared-q"])


def test_what_would_be_misnamed_is_refused():
    def ppo(task):
        pass

    with pytest.raises(InputError, match="built-in agent's name"):
        make_plan(agents=[ppo, "psrl"], scenarios=["paper", "fleet-3"])
    with pytest.raises(InputError, match="need names"):
        make_plan(scenarios=[{"budget": 0.3}])


def test_suite_v3_adds_to_v2_and_the_default_agents_cover_it():
    new = "arrivals", "battery", "duty-cycle", "aloha-3", "aloha-10", "aloha-50"
    assert tuple(make_plan(suite="v3").scenarios) == (*SUITES["v2"], *new)
    assert list(make_plan(suite="v2").steps) == ["psrl", "differential-q"]
    assert list(make_plan(scenarios=["aloha-3"]).steps) == ["independent-pg"]


def test_suite_v4_adds_the_mdps_and_the_default_agents_cover_it():
    new = "power harq incorrect-information version-age query-age random-delay remote-estimation"
    assert tuple(make_plan(suite="v4").scenarios) == (*SUITES["v3"], *new.split())


def test_a_seed_fixes_the_drawn_links_and_another_shares_none():
    few, more = (make_plan(draw=count, seed=1).scenarios for count in (2, 5))
    assert list(few.items()) == list(more.items())[:2]
    assert not set(more.values()) & set(make_plan(draw=5).scenarios.values())
    assert list(make_plan(draw=1, scenarios=["paper"]).scenarios) == ["paper", "drawn-v1-0"]
    with pytest.raises(InputError, match="draw"):
        make_plan(draw=1001)
    with pytest.raises(InputError, match="rename yours"):
        make_plan(scenarios={"drawn-v1-0": "paper"})
