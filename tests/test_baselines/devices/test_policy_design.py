import warnings

import numpy as np
import pytest

from aoi_baselines import design, replay
from aoi_baselines.devices.log_runs import Sender, best_wait_then_retry
from aoi_gym import Channel, InputError, Scenario
from aoi_gym.traces import FitWarning


def bursts(slots, bad_stay, seed=0):
    rng, flags = np.random.default_rng(seed), []
    while len(flags) < slots:
        flags += [*(rng.random(rng.geometric(0.05)) < 0.95)]
        flags += [*(rng.random(rng.geometric(1 / bad_stay)) < 0.1)]
    return np.array(flags[:slots])


def test_the_unseen_part_bears_out_the_model():
    log = bursts(60_000, 20)
    found = design(log, {"budget": 0.3, "age_cap": 16}, states=2)
    own = found.replays["blind policy"]
    assert own.low.penalty < found.solution.metrics.penalty < own.high.penalty
    assert found.replays["periodic"].metrics.rate == pytest.approx(0.3)
    assert all(lead.low.penalty > 0 for lead in found.leads.values())

    log[found.fitted_slots :] = True
    again = design(log, {"budget": 0.3, "age_cap": 16}, states=2)
    assert np.array_equal(again.solution.policy, found.solution.policy)


def test_a_link_that_worsens_overspends():
    log = np.append(bursts(10_000, 2), np.random.default_rng(0).random(10_000) < 0.3)
    with pytest.warns(FitWarning, match="overspends on the unseen part"):
        design(log, {"budget": 0.25}, states=2)


def test_with_a_burst_nothing_overspends_and_the_timeline_shows_the_change():
    log = np.concatenate([bursts(15_000, 2), np.random.default_rng(0).random(5000) < 0.2])
    found = design(log, {"budget": 0.25}, states=2, burst=8)
    assert all(0.2 < one.metrics.rate <= 0.25 + 8 / 10_000 for one in found.replays.values())
    edges, _, _, penalty, credit = found.timeline
    assert (edges[0], edges[-1]) == (10_000, 20_000)
    before = edges[1:] <= 15_000
    assert penalty[~before].mean() > 3 * penalty[before].mean()
    assert 0 <= credit[~before].mean() < credit[before].mean() <= 8.25


@pytest.mark.filterwarnings("ignore:the policy overspends")
@pytest.mark.parametrize(
    ("settings", "states", "message"),
    [({}, 1, "fit is poor"), ({"retries": 1, "retry_factor": 0.5}, 2, "assumed and not logged")],
)
def test_what_the_log_does_not_bear_out_is_named(settings, states, message):
    with pytest.warns(FitWarning, match=message):
        design(bursts(40_000, 20), settings, states=states)


def test_a_short_log_is_refused():
    with pytest.raises(InputError, match="longer log"):
        design([1, 0] * 50)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:the trace is too short")
def test_a_full_bucket_does_not_flatter_a_short_log():
    log = np.arange(2400) % 200 != 100
    found = design(log, {"budget": 0.15}, states=1, burst=30)
    exact, own = found.solution.metrics.penalty, found.replays["blind policy"].metrics
    assert own.penalty == pytest.approx(exact, rel=0.25)
    assert own.rate <= 0.15 + 1e-4
    again = replay(found.scenario, found.solution.policy, log, runs=100, hide_channel=True)
    assert again.metrics.penalty == pytest.approx(exact, rel=0.25)


def test_the_simple_rules_do_not_depend_on_the_tables_cap():
    log, settings = bursts(10_000, 60), {"budget": 0.2, "age_threshold": 6}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        short, long = (design(log, settings | {"age_cap": cap}, states=2) for cap in (7, 12))
    for name in short.leads:
        assert short.replays[name].metrics.penalty == pytest.approx(
            long.replays[name].metrics.penalty, abs=0.005
        )


def test_the_rule_can_pause_for_longer_than_the_cap():
    link = Scenario(channel=Channel([[1]], [1]), penalty="age", age_cap=11, budget=0.05).blind()
    table = best_wait_then_retry(Sender(link, None), np.ones(100, bool), np.random.default_rng(0))
    assert table[:, 0, 0].argmax() + 1 == 20


def test_a_much_lower_budget_is_named_only_where_it_costs_next_to_nothing(cli):
    np.savetxt("good.txt", np.random.default_rng(0).random(4000) < 0.97, "%d")
    arguments = "design", "good.txt", "--delivered", 1, "--states", 1, "--budget"
    found = cli(*arguments, 0.6, "--json").json
    lower = found["lower_budget"]
    assert 1 / 6 < lower["budget"] < 0.3
    assert lower["replay"]["metrics"]["penalty"] < found["solution"]["metrics"]["penalty"] + 0.005
    assert f"--budget {lower['budget']}" in cli(*arguments, 0.6).out
    assert "next to nothing" not in cli(*arguments, 0.15).out
