import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aoi_gym import Channel, Fleet, InputError, Scenario, as_fleet, as_scenario
from aoi_gym.fleet.serving import served
from support import ROOT, general_scenarios

LONG_TABLE = {"penalty": range(10_000), "age_cap": 11}


def test_like_sensors_are_hashed_and_compared_once(monkeypatch):
    def count(owner, name):
        original = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *both: calls.append(name) or original(*both))

    calls, (one, other) = [], (Fleet([LONG_TABLE] * 500, 3) for _ in range(2))
    saved = pickle.dumps(one)
    count(Channel, "__hash__")
    count(Scenario, "__eq__")
    assert ({one: "found"}[other], len(set(one.sensors))) == ("found", 1)
    assert sorted(calls) == ["__eq__", "__hash__", "__hash__"]
    assert pickle.dumps(one) == saved
    assert one not in (Fleet([LONG_TABLE] * 499 + ["paper"], 3), Fleet([LONG_TABLE] * 499, 3), 3)


def test_a_file_counts_identical_sensors():
    fleet = as_fleet(ROOT / "examples" / "fleet.toml")
    assert (fleet.size, fleet.capacity, fleet.kinds.counts.tolist()) == (12, 3, [8, 3, 1])
    assert (fleet.weights[8], fleet.sensors[-1].shape) == (2, (11, 2, 16))
    assert len(Fleet([Scenario(), "tight-budget"], 1).kinds.counts) == 1


@given(st.lists(st.tuples(general_scenarios(), st.integers(1, 3)), min_size=1, max_size=3))
def test_saving_and_loading_changes_nothing(tmp_path_factory, groups):
    sensors = [sensor for sensor, count in groups for _ in range(count)]
    fleet = Fleet(sensors, 2, [1 + sensor.age_threshold / 3 for sensor in sensors])
    path = tmp_path_factory.mktemp("fleet") / "fleet.toml"
    fleet.save(path)
    assert (
        Fleet.load(path) == as_fleet(fleet.to_dict()) == pickle.loads(pickle.dumps(fleet)) == fleet
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Fleet([Scenario()], 0), "capacity must be a positive integer"),
        (lambda: Fleet([Scenario()] * 2, 1, [1]), "a list of 2"),
        (lambda: Fleet([Scenario()], 1, [-1]), "each weight"),
        (lambda: Fleet([], 1), "1 to 10,000 sensors"),
        (lambda: Fleet(Scenario(), 1), "a list of scenarios"),
        (lambda: Fleet([{"age_cap": 240_000 + i} for i in range(30)], 1), "past the limit"),
        (lambda: Fleet([LONG_TABLE] * 2000, 1, range(1, 2001)), "past the limit.* penalty tables"),
        (lambda: as_fleet({"capacity": 1, "sensors": [{"count": 10**12}]}), "1 to 10,000"),
        (lambda: as_fleet({"capacity": 1, "sensors": [{}, {"cuont": 2}]}), "entry 2"),
        (lambda: as_fleet({"sensors": [{"capacity": 1}]}), "needs a capacity"),
        (lambda: as_fleet({"capacity": 1, "budget": 1}), "under \\[\\[sensors"),
        (lambda: as_fleet("fleet-11"), "did you mean 'fleet-1"),
        (lambda: as_fleet("paper"), "one link, not a fleet"),
        (lambda: as_scenario("fleet-10"), "solve_fleet"),
        (lambda: as_scenario(as_fleet(None)), "solve_fleet"),
    ],
)
def test_bad_fleets_are_named(make, message):
    with pytest.raises(InputError, match=message):
        make()


@given(
    st.lists(st.sampled_from([-1, 0, 0.5, 1, 2, 7, np.inf]) | st.floats(-1, 1), min_size=1),
    st.integers(1, 8),
)
def test_the_highest_positive_priorities_are_served(priorities, capacity):
    order = sorted(range(len(priorities)), key=lambda i: -priorities[i])[:capacity]
    chosen = served([priorities], (1, len(priorities)), capacity)[0]
    assert set(np.flatnonzero(chosen)) == {i for i in order if priorities[i] > 0}
