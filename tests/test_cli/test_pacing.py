from pathlib import Path

import numpy as np
import pytest


@pytest.mark.long
def test_a_paced_policy_goes_through_every_command(cli):
    np.savetxt("log.txt", np.random.default_rng(0).random(4000) < 0.7, "%d")
    log = ["log.txt", "--delivered", "1"]
    design = ["design", *log, "--budget", "0.25", "--states", "1", "--burst", "4"]
    assert "at most T * 1/4 + 4" in cli(*design, "--out", "paced.json").out
    assert Path("paced.replay.png").exists()
    Path("paced.json").rename("kept.json")
    assert "paced.replay.png" in cli(*design, "--out", "paced.json").err
    found = cli(*design, "--json").json
    assert len(found["timeline"]["edges"]) == len(found["timeline"]["credit"]) + 1
    assert cli("score", "kept.json", "--json").json["metrics"] == found["solution"]["metrics"]
    assert cli("replay", "kept.json", *log, "--json").json["replay"]["metrics"]["rate"] <= 0.251
    assert "at most T * 1/4 + 4" in cli("export", "kept.json").out


def test_solve_says_what_any_link_can_make_it_spend(cli):
    assert "--burst" in cli("solve").out
    assert cli("solve", "--json").json["worst_rate"] == pytest.approx(1)
    paced = cli("solve", "--burst", "3", "--json").json
    assert (paced["worst_rate"], paced["bucket"]["cost"]) == (0.4, 5)
    assert paced["unpaced"]["metrics"]["penalty"] < paced["metrics"]["penalty"]
    assert "at most T * 2/5 + 3" in cli("export", "--burst", "3").out


@pytest.mark.parametrize(
    "command",
    [
        "solve fleet-3 --burst 3",
        "solve --burst 3 --multiplier 1",
        "solve --burst 0",
        "export --burst 3 --format prism",
    ],
)
def test_where_a_burst_has_no_meaning_it_is_refused(cli, command):
    result = cli(*command.split())
    assert (result.code, "burst" in result.err) == (2, True)


def test_a_budget_of_one_is_not_called_stricter_than_asked_for(cli):
    assert "stricter" not in cli("solve", "--budget", "1", "--burst", "5").out
