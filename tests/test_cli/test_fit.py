from pathlib import Path

import numpy as np
import pytest

from aoi_gym import Scenario


def test_fit_reports_what_it_read_and_what_it_doubts(cli):
    Path("log.txt").write_text("ok\nok\n-\nlost\n" * 30)
    result = cli(
        "fit", "log.txt", "--delivered", 1, "--states", 1, "--budget", 0.3, "--out", "l.toml"
    )
    assert "90 slots with 60 deliveries, and 30 missing" in result.out
    warnings = result.err.splitlines()
    assert "left out 30 rows" in warnings[0]
    assert "too short" in warnings[1]
    assert (Scenario.load("l.toml").budget, Path("l.fit.png").exists()) == (0.3, True)

    cli("solve", "l.toml", "--objective", "uniform", "--budget", 1, "--out", "always.json")
    replayed = cli("replay", "always.json", "log.txt", "--delivered", 1, "--json").json
    fitted = cli("fit", "log.txt", "--delivered", 1, "--json").json
    assert replayed["replay"]["metrics"]["throughput"] == fitted["trace"]["throughput"] == 2 / 3


def test_from_a_log_to_a_header(cli):
    spells = np.random.default_rng(0).geometric(0.1, 800)
    Path("log.txt").write_text("".join(f"{i % 2}\n" * n for i, n in enumerate(spells)))
    log = "log.txt", "--delivered", 1, "--states", 2, "--budget", 0.3
    assert "--hide-channel" in cli("fit", *log, "--out", "link.toml").out
    assert "no device can run" in cli("solve", "link.toml").err
    blind = cli("solve", "link.toml", "--hide-channel")
    assert ("above the bound" in blind.out, blind.err) == (True, "")

    assert "wait then retry" in cli("design", *log, "--out", "policy.json").out
    found = cli("design", *log, "--json").json
    assert cli("score", "policy.json", "--json").json["metrics"] == found["solution"]["metrics"]
    assert cli("export", "policy.json", "--out", "policy.h", "--name", "radio").code == 0
    assert "radio_decide(radio_state *state, uint32_t draw)" in Path("policy.h").read_text()
    assert "no device can run" in cli("export", "link.toml", "--format", "c").err
    assert "--format c" in cli("export", "link.toml", "--hide-channel").err


def test_a_log_with_idle_slots_is_fitted_but_not_replayed(cli):
    Path("log.csv").write_text("tx,ack\n" + "1,1\n0,0\n1,1\n1,0\n0,0\n" * 200)
    log = "log.csv", "--delivered", "ack", "--sent", "tx", "--states", 1
    assert "cannot be checked" in cli("fit", *log, "--out", "link.toml").out
    assert Scenario.load("link.toml").channel.success[0] == pytest.approx(2 / 3, abs=0.01)
    assert "idle slots" in cli("design", *log).err
