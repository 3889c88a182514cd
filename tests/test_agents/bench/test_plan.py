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
