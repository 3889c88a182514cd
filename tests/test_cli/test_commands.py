import json
import re
import signal
import subprocess
from pathlib import Path

import pytest

from aoi_agents import Run
from aoi_gym import load_policy
from support import COMMAND, ROOT, python, wait_for

LINK = ROOT / "examples" / "link.toml"


def test_help_loads_nothing_heavy():
    code = """import sys
from aoi_cli.main import main
try:
    main(["--help"])
except SystemExit:
    print(sorted({"torch", "numba", "matplotlib", "scipy", "sklearn"} & set(sys.modules)))"""
    assert python(code).endswith("[]")


def test_train_then_score_a_three_state_link(cli):
    shown = cli("train", LINK, "--steps", 20_000).out
    assert all(name in shown for name in ("psrl", "optimum", "AoI-first", "throughput", "uniform"))
    trained = cli("train", LINK, "--steps", 20_000, "--json").json
    assert (trained["out"], trained["score"]["relative_gap"] < 0.05) == ("runs/psrl-2", True)
    assert cli("score", "runs/psrl-1", "--json").json.items() >= trained["score"].items()
    assert cli("score", "runs/psrl-1/policy.json", LINK, "--budget", 0.2).out.count("overspends")


def test_a_ppo_run_has_every_file_and_its_model_scores_the_same(cli):
    arguments = "train", LINK, "--agent", "ppo", "--steps", 2000, "--out", "run", "--json"
    gap = cli(*arguments).json["score"]["gap"]
    files = {path.name for path in Path("run").iterdir()}
    assert files == {"policy.json", "run.json", "curve.csv", "model.zip", "training.png"}
    assert {"torch", "aoi-gym"} <= Run.load("run").versions.keys()
    assert cli("score", "run/model.zip", "--json").json["gap"] == pytest.approx(gap, abs=1e-5)

    before = Path("run/policy.json").read_text()
    assert "--force" in cli(*arguments, "--seed", 1).err
    assert Path("run/policy.json").read_text() == before
    assert cli("train", "--steps", 10, "--out", "run", "--force").code == 0
    assert not Path("run/model.zip").exists()


def test_a_hidden_channel_is_scored_against_a_labelled_bound(cli):
    arguments = "--agent", "differential-q", "--steps", 9000, "--hide-channel", "--out", "run"
    assert "to the lower bound 0.1780" in cli("train", *arguments).out
    assert "to the lower bound 0.1780" in cli("score", "run").out


@pytest.mark.long
def test_ctrl_c_saves_the_run(tmp_path):
    (tmp_path / "slow.py").write_text(
        "import pathlib\n"
        "def learn(task):\n"
        "    task.report(lambda seen: 0.125)\n"
        "    env = task.make_env()\n"
        "    pathlib.Path('started').touch()\n"
        "    while True: env.step(0)\n"
    )
    arguments = ["train", "--agent", "slow:learn", "--steps", str(10**12), "--out", "run"]
    with subprocess.Popen(
        COMMAND + arguments,
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        wait_for((tmp_path / "started").exists)
        process.send_signal(signal.SIGINT)
        output = process.communicate(timeout=120)[0]
    assert (process.returncode, "Traceback" in output) == (130, False)
    assert (load_policy(tmp_path / "run" / "policy.json").policy == 0.125).all()
    assert Run.load(tmp_path / "run").interrupted


def test_solve_with_overrides(cli):
    assert "4 (p=0.503), 5-6, 10+" in cli("solve").out
    flags = "--correlation", 0.5, "--success", "0.95,0.5", "--budget", 0.3
    result = cli(
        "solve", *flags, "--age-threshold", 20, "--dispersion-threshold", 16, "--json"
    ).json
    assert result == cli("solve", "rare", "--json").json
    assert (result["bound"], result["certified"]) == (pytest.approx(1.093019872e-06), True)


def test_a_late_channel_has_its_contexts_in_words_and_no_impossible_ages(cli):
    rows = [" ".join(line.split()) for line in cli("solve", "--csi-delay", 2).out.splitlines()]
    assert "above 0, then idle 2+" in rows
    assert "above 0, then delivered 1" in rows


def test_an_infinite_mean_age_is_strict_json(cli):
    result = cli("solve", "--multiplier", 9, "--out", "never.json", "--json").json
    assert result["metrics"]["mean_age"] == "Infinity"
    assert "0.00%" in cli("score", "never.json", "--multiplier", 9).out


def test_a_shortfall_is_one_warning_line(cli):
    result = cli(
        "solve",
        "--success",
        "1,1",
        "--age-threshold",
        3,
        "--dispersion-threshold",
        3,
        "--budget",
        0.1,
    )
    assert (result.code, "NOT certified" in result.out) == (0, True)
    assert result.err.startswith("warning: the policy keeps the budget")


def test_frontier(cli):
    result = cli("frontier", "--target", 0.1766398255, "--plot", "curve.pdf", "--json").json
    assert result["least_budget"] == pytest.approx(0.4)
    assert Path("curve.pdf").read_bytes().startswith(b"%PDF")
    assert "5.24519" in cli("frontier").out
    shown = cli("frontier", "--target", 0.2).out.split()[-1].rstrip(".")
    assert 0.19999 < cli("solve", "--budget", shown, "--json").json["bound"] <= 0.2


def test_export_and_presets(cli):
    assert cli("export", "--out", "link.prism").code == 0
    assert Path("link.prism").read_text() == cli("export").out
    Path("link.toml").write_text("budget = 0.3")
    assert "own input" in cli("export", "link.toml", "--out", "link.toml", "--force").err
    assert cli("presets", "--json").json["rare"]["env_id"] == "AoI-Rare-v0"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("solve --budget 1.5", "budget must be a number in (0, 1]"),
        ("solve --budget nan", "budget must be"),
        ("solve --budget half", "--budget"),
        ("solve --age-threshold 2.5", "--age-threshold"),
        ("solve --age-threshold 99999999999", "limit of 1,000,000 states"),
        ("solve --success 0.9", "one probability for each state"),
        ("solve --success 0.9;0.2", "such as 0.95,0.2"),
        ("solve --bugdet 0.3", "--budget"),
        ("solve rows.toml", "rows.toml: transition row 0 sums to 0.9"),
        ("solve small.json", "not a scenario file"),
        ("solve --out rows.toml/policy.json", "not a writable folder"),
        ("solve .", "cannot read"),
        ("train --steps 0", "steps must be a positive integer"),
        ("train --seed -1", "seed must be"),
        ("train --agent pop", "did you mean 'ppo'"),
        ("train --out rows.toml", "not a writable folder"),
        ("score small.json", "needs (11, 2, 2)"),
        ("score rows.toml", "give the policy first"),
        ("score nothing.json", "cannot read"),
        ("score empty.zip", "not a Stable-Baselines3 model"),
        ("frontier --target 0.01", "no budget keeps"),
        ("frontier --plot curve.bmp", "png, pdf, svg"),
        ("bench --out b --seeds 0", "seeds must be"),
        ("bench --out b --scenario paper --scenario paper", "same name"),
        ("fit rows.toml --delivered 1 --sequence 1", "exactly one of"),
        ("fit rows.toml --signal 1", "--above"),
        ("fit rows.toml --delivered 1 --where node", "NAME=VALUE"),
        ("fit rows.toml --delivered 1 --out rows.toml --force", "own input"),
        ("bench --out b --scenario paper --suite v9", "unknown suite"),
        ("solve rows", "the file rows.toml"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(cli, arguments, message):
    Path("rows.toml").write_text("[channel]\nsuccess = [1, 0]\ntransition = [[0.5, 0.4], [0, 1]]")
    Path("small.json").write_text(json.dumps({"scenario": {}, "transmit_probability": [[[1]]]}))
    Path("empty.zip").touch()
    result = cli(*arguments.split())
    assert (result.code, result.out, result.err.count("\n")) == (2, "", 1)
    assert message in result.err
    assert len(list(Path().iterdir())) == 3


def test_penalties_and_retries_as_flags(cli):
    age = "--penalty", "age", "--retries", 1, "--retry-factor", 0.5
    assert cli("solve", *age, "--json").json["bound"] == pytest.approx(3.117001)
    assert "1, retry 1" in cli("solve", *age).out
    assert cli("solve", "--penalty", "0,0,0,1,1,2,4,8", "--json").json["bound"] == pytest.approx(
        1.437379
    )
    assert "age_cap=" in cli("solve", "--penalty", "age", "--age-cap", 11, "--budget", 0.1).err
    curve = cli("frontier", "--penalty", "age", "--target", 100, "--plot", "age.png", "--json").json
    assert cli("solve", "--penalty", "age", "--budget", curve["least_budget"], "--json").json[
        "bound"
    ] == pytest.approx(100)
    assert 'rewards "penalty"' in cli("export", *age).out
    assert cli("train", *age, "--age-power", 2, "--steps", 2000, "--out", "run").code == 0
    assert "penalty age^2" in cli("score", "run").out

    cli("solve", "--out", "policy.json")
    crossed = cli("score", "policy.json", "--penalty", "age", "--json").json
    assert (crossed["metrics"]["penalty"], crossed["optimum"]) == pytest.approx(
        (4.569617, 3.963687)
    )


def test_arrivals_and_batteries_by_flags_and_files(cli):
    flags = "--arrival-rate", 0.5, "--packet-life", 1, "--battery", 3, "--harvest-rate", 0.4
    solved = cli("solve", *flags, "--out", "policy.json")
    assert "arrival rate 0.5 with packet life 1, battery 3 with harvest rate 0.4" in solved.out
    assert re.search(r"no packet +charge 0 to charge 3 +never", solved.out)
    assert cli("score", "policy.json", "--json").json["relative_gap"] < 1e-9
    assert "`charge` is the battery's units" in cli("export", "policy.json").out
    assert "c=1 is channel 0, no packet, charge 1" in cli("export", *flags).out
    assert (
        cli("solve", "battery", "--battery", 0, "--json")
        .json["scenario"]
        .keys()
        .isdisjoint({"battery", "harvest_rate"})
    )
    refused = cli("solve", "--harvest-rate", 0.5)
    assert (refused.code, "needs a battery" in refused.err) == (2, True)


def test_a_log_without_flags_gets_its_columns_and_nothing_is_written(cli):
    Path("log.csv").write_text("node,seq\n" + "".join(f"a,{2 * i}\n" for i in range(200)))
    result = cli("fit", "log.csv", "--out", "link.toml")
    assert (result.code, result.out, [*Path().iterdir()]) == (2, "", [Path("log.csv")])
    assert "exactly one of" in result.err.splitlines()[0]
