import csv
import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from aoi_agents.bench import load_results
from aoi_gym import Scenario
from support import COMMAND, ROOT, wait_for, write_lab

AGENTS = '''
import os, pathlib, time

def raises(task):
    raise RuntimeError("<img src=x onerror=alert(1)>")

def shouts(task):
    raise RuntimeError("\\x1b[2J " + os.fsdecode(b"caf\\xe9"))

def silent(task):
    pass

def dies(task):
    os._exit(3)

def gated(task):
    """The first run in a folder ends at once, and later ones wait for the file `go`."""
    with open("started", "a") as file:
        print(os.getpid(), file=file)
    while len(pathlib.Path("started").read_text().split()) > 1 and not os.path.exists("go"):
        time.sleep(0.05)
    task.report(task.rng.random(task.shape))
'''
NASTY = "=1+1 <b onmouseover='x'>$\\nope$ &amp;"


def table(path):
    with Path(path).open(newline="") as file:
        return list(csv.DictReader(file))


def start(arguments, folder, **options):
    return subprocess.Popen(
        arguments,
        cwd=folder,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        **{"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True} | options,
    )


def started(folder):
    path = folder / "started"
    return [int(pid) for pid in path.read_text().split()] if path.exists() else []


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "own_agents.py").write_text(AGENTS)
    yield tmp_path
    sys.modules.pop("own_agents", None)


@pytest.mark.long
def test_failures_are_recorded_and_names_stay_text(cli, folder):
    Scenario(budget=0.3).save(f"{NASTY}.toml")
    agents = ["--agent", "own_agents:dies", "--agent", "psrl", "--agent", "own_agents:raises"]
    arguments = "bench", "--out", "b", "--scenario", f"{NASTY}.toml", "--steps", 500, *agents
    result = cli(*arguments, "--seeds", 2, "--json")
    assert (result.code, result.json["leaderboard"][0]["agent"]) == (1, "psrl")
    assert "4 of 6 runs failed" in result.err
    rows = table("b/runs.csv")
    assert [row["status"] for row in rows] == ["failed"] * 2 + ["finished"] * 2 + ["failed"] * 2
    assert (rows[0]["scenario"], rows[0]["error"]) == (f"'{NASTY}", "the worker process died")
    assert len(table("b/curves.csv")) == 2 * 51

    again = cli("train", f"{NASTY}.toml", "--steps", 500, "--seed", rows[2]["seed"], "--json")
    assert again.json["score"]["gap"] == float(rows[2]["gap"])
    refused = cli(*arguments, "--seeds", 1)
    assert (refused.code, "other seeds" in refused.err) == (2, True)

    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        assert not os.environ.get("CI"), "CI must have Chromium"
        pytest.skip("the rest needs Chromium")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync"
    flags += " --disable-background-networking --disable-component-update --dump-dom"
    flags += " --no-sandbox" * (os.geteuid() == 0)
    command = [browser, *flags.split(), f"--user-data-dir={folder / 'profile'}"]
    page = (folder / "b" / "report.html").as_uri()
    dom = subprocess.run([*command, page], capture_output=True, text=True, timeout=120).stdout
    assert "=1+1 &lt;b onmouseover='x'&gt;$\\nope$ &amp;amp;</h2>" in dom
    assert "RuntimeError: &lt;img src=x onerror=alert(1)&gt;" in dom
    assert dom.count("<img") == dom.count('<img src="data:image/png;base64,') == 4
    assert "http" not in dom.replace("http-equiv", "").split("base64")[0]


def test_an_agents_error_cannot_steer_the_terminal_or_break_the_report(cli, folder):
    agent = "--agent", "own_agents:shouts", "--steps", 10
    bench = cli("bench", "--out", "b", "--scenario", "paper", "--seeds", 1, *agent)
    texts = [Path("b", name).read_text() for name in ("report.html", "runs.csv")]
    for text in (bench.err, cli("train", *agent).err, *texts):
        assert "\\x1b[2J caf\\udce9" in text
    (failed,) = Path("b/runs").iterdir()
    assert "this run failed" in cli("score", failed).err


@pytest.mark.long
def test_an_agent_without_a_file_runs_and_its_run_file_is_scored(cli):
    code = """from aoi_agents.bench import make_plan, run_bench
chance = 0.25
def learn(task):
    task.report(lambda seen: chance)
plan = make_plan(agents=[learn, "__main__:learn"], scenarios=["rare"], seeds=1, steps=1)
print([(one.agent, one.run.policy.mean().item()) for one in run_bench(plan, "b", workers=1)])"""
    done = subprocess.run([sys.executable, "-"], input=code, capture_output=True, text=True)
    assert done.stdout == "[('learn', 0.25), ('__main__:learn', 0.25)]\n", done.stderr
    scored = cli("score", next(Path("b/runs").iterdir()), "--json").json
    assert scored["gap"] == load_results("b")[0].run.score.gap


def test_the_warnings_of_runs_are_kept_and_shown(cli, folder, caplog):
    arguments = "--agent", "own_agents:silent", "--scenario", "paper", "--seeds", 2, "--workers", 1
    assert cli("bench", "--out", "b", *arguments).code == 0
    assert "own_agents:silent on paper, in 2 of 2 runs: " in caplog.text
    texts = table("b/runs.csv")[1]["warnings"], Path("b/report.html").read_text(), caplog.text
    assert all("reported no policy" in text for text in texts)


GATED = ["bench", "--agent", "own_agents:gated", "--scenario", "paper", "--seeds", "3"]


@pytest.mark.long
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_benchmark_finishes_only_what_is_missing(cli, folder, how):
    with start([*COMMAND, *GATED, "--out", "b", "--workers", "1"], folder) as process:
        wait_for(lambda: len(started(folder)) == 2)
        # A terminal sends Ctrl-C to the whole group. A kill hits the parent alone.
        (os.killpg if how == signal.SIGINT else os.kill)(process.pid, how)
        output = process.communicate(timeout=60)[0]  # This ends only once the worker is gone too.
    assert "Traceback" not in output
    assert process.returncode == (130 if how == signal.SIGINT else -how)
    assert len(load_results("b")) == 1

    (folder / "go").touch()
    resumed = cli(*GATED, "--out", "b")
    assert (resumed.code, "keeping the 1 of 3 runs" in resumed.err) == (0, True)
    assert len(started(folder)) == 2 + 2
    assert cli(*GATED, "--out", "whole", "--workers", 1).code == 0
    assert Path("b/runs.csv").read_text() == Path("whole/runs.csv").read_text()


@pytest.mark.integration
@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker_gives_the_same_results(cli, folder):
    import psutil

    dask, quiet = [sys.executable, "-m", "dask"], {"stdout": subprocess.DEVNULL}
    # The scheduler cannot import our packages.
    without_us = "import sys; sys.modules.update(aoi_gym=None, aoi_agents=None, own_agents=None)"
    bare_dask = [sys.executable, "-c", f"{without_us}; from dask.__main__ import main; main()"]
    card, homes = folder / "scheduler.json", [folder / "one", folder / "two"]
    listen = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    cluster = [
        start(
            [*bare_dask, "scheduler", *listen, "--port", "0", "--scheduler-file", card],
            folder,
            **quiet,
        )
    ]
    try:
        wait_for(lambda: card.exists() and card.read_text().endswith("}"))
        address = json.loads(card.read_text())["address"]
        for home in homes:  # Neither worker can see the agent's file, and each waits in its run.
            home.mkdir()
            (home / "started").write_text("0\n")
            options = [*listen, "--nthreads", "1", "--no-nanny", "--local-directory", home / "dask"]
            cluster.append(start([*dask, "worker", address, *options], home, **quiet))
        workers = [psutil.Process(one.pid) for one in cluster[1:]]
        with start([*COMMAND, *GATED, "--out", "c", "--scheduler", address], folder) as bench:
            wait_for(lambda: all(len(started(home)) == 2 for home in homes))
            assert all(one.children() for one in workers)
            bench.send_signal(signal.SIGINT)
            assert "Traceback" not in bench.communicate(timeout=60)[0]
        wait_for(lambda: not any(one.children() for one in workers))
        for home in homes:
            (home / "started").write_text("0\n")

        with start([*COMMAND, *GATED, "--out", "b", "--scheduler", address], folder) as bench:
            try:
                wait_for(lambda: all(len(started(home)) == 2 for home in homes))
                cluster[1].kill()
                (homes[1] / "go").touch()
                output = bench.communicate(timeout=180)[0]
            finally:
                bench.kill()
        assert bench.returncode == 0, output
        assert len(started(homes[1])) == 1 + 3

        # The one worker that is left has no nanny, so it must outlive an agent that dies.
        agents = "--agent", "own_agents:dies", "--agent", "psrl", "--steps", 100, "--seeds", 1
        cli("bench", *agents, "--scenario", "paper", "--out", "d", "--scheduler", address)
        assert [one.error for one in load_results("d")] == ["the worker process died", None]

        write_lab(folder)
        agents = "--agent", "lab.agents.plain:learn", "--steps", 1, "--seeds", 1
        assert cli("bench", *agents, "--draw", 2, "--out", "p", "--scheduler", address).code == 0
        assert [one.run.policy.mean() for one in load_results("p")] == [0.125] * 2

        (folder / "own_model.py").write_text("from aoi_gym.models import harq as make")
        agents = "--scenario", "own_model:make", "--steps", 100, "--seeds", 1
        assert cli("bench", *agents, "--out", "m", "--scheduler", address).code == 0
        assert load_results("m")[0].run.policy.shape == (154, 3)
    finally:
        for process in cluster:
            process.kill()
            process.wait()
    (folder / "go").touch()
    assert cli(*GATED, "--out", "local").code == 0
    assert Path("b/runs.csv").read_text() == Path("local/runs.csv").read_text()


@pytest.mark.long
def test_links_and_fleets_are_ranked_apart_and_both_ways(cli):
    shutil.copy(ROOT / "examples" / "my_agent.py", "mixed_agent.py")
    agents = "--agent", "mixed_agent:learn", "--agent", "differential-q"
    tasks = "--scenario", "hidden", "--scenario", "fleet-3", "--steps", 600, "--seeds", 1
    arguments = "bench", "--out", "b", *agents, *tasks, "--workers", 1
    result = cli(*arguments, "--confidence", 0.9, "--json")
    boards = result.json["leaderboards"]
    assert [(title, len(board)) for title, board in boards.items()] == [
        ("links", 2),
        ("links, confidence 0.9", 2),
        ("fleets", 1),
    ]
    assert all(one["within_budget"] == 1 for one in boards["links, confidence 0.9"])
    assert "<td>max-age</td>" in Path("b/report.html").read_text()
    assert "other confidence" in cli(*arguments).err
    (stored,) = Path("b/runs").glob("*fleet*")
    assert cli("score", stored, "--json").json["penalty"] == load_results("b")[1].run.score.penalty
    assert "does not learn a fleet" in cli("bench", "--out", "c", *agents[2:], *tasks).err
    sys.modules.pop("mixed_agent")


@pytest.mark.long
def test_drawn_links_are_benchmarked_and_each_run_can_be_repeated(cli):
    arguments = "bench", "--out", "b", "--draw", 2, "--seed", 3, "--seeds", 1, "--workers", 1
    result = cli(*arguments, "--steps", 300)
    assert "Drawn links. This is no ranking: so few links" in result.out
    assert "This is no ranking" in Path("b/report.html").read_text()
    row = table("b/runs.csv")[1]
    assert row["scenario"] == "drawn-v1-3001"
    again = cli("train", row["scenario"], "--steps", 300, "--seed", row["seed"], "--json")
    assert again.json["score"]["gap"] == float(row["gap"])
    assert all(float(one["seconds"]) > 0 for one in table("b/times.csv"))
