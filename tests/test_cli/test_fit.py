from pathlib import Path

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
