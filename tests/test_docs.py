"""Run the code in the README, the docs and the examples."""

import io
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from contextlib import redirect_stdout
from pathlib import Path

import pytest

from aoi_agents.bench import leaderboards, published_plan, run_bench
from aoi_baselines import solve
from aoi_cli.report.boards import show_board
from aoi_gym import Scenario
from aoi_gym.link.presets import PRESETS
from aoi_gym.mdp.mdp import MDP_PRESETS
from aoi_gym.problem import as_problem
from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# A later flag wins, so these make the long commands quick without changing what they exercise.
QUICK = {
    "train": "--steps 3000",
    "bench": "--steps 200 --seeds 1 --workers 1",
    "paper": "--slots 1000",
    "rl_zoo3.train": "-n 5000",
}


# The language, the code, and the output that a page shows straight after it.
BLOCK = re.compile(r"```(\w*)\n(.*?)```(?:\n\n```text\n(.*?)```)?", re.DOTALL)


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def marked(page):
    is_heavy = page.stem in ("integrations", "leaderboard")
    marks = [pytest.mark.integration, pytest.mark.slow] if is_heavy else []
    marks += [pytest.mark.jax] * (page.stem == "jax")
    return pytest.param(page, id=name_of(page), marks=marks)


@pytest.mark.long
@pytest.mark.parametrize("page", [marked(one) for one in PAGES if "```" in one.read_text("utf-8")])
def test_the_code_on_a_page_runs_and_prints_what_the_page_says(cli, page, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "Agg")
    shutil.copytree(ROOT / "examples", "examples")
    names = {"__name__": "__main__"}
    for language, code, shown in BLOCK.findall(page.read_text("utf-8")):
        assert language in ("python", "toml", "sh", "text", "c")
        if language == "python":
            with redirect_stdout(io.StringIO()) as printed:
                exec(code, names)
            assert not shown or printed.getvalue().strip() == shown.strip()
        elif language == "toml":
            Path("block.toml").write_text(code)
            assert as_problem("block.toml") != Scenario()
        elif language == "c":
            Path("main.c").write_text(code)
        elif language == "sh":
            said = (run_line(cli, shlex.split(line, comments=True)) for line in commands(code))
            assert outline(shown) in outline("".join(said))


def commands(code):
    return [line for line in code.splitlines() if not line.startswith("#")]


def outline(text):
    """A search can end on other digits on another processor, so decimals are left out."""
    return " ".join(re.sub(r"\d+\.\d+", "#", text).split())


def run_line(cli, words):
    program, *arguments = words
    arguments += next((QUICK[word] for word in arguments[:2] if word in QUICK), "").split()
    if program == "aoi-gym":
        if "--published" in arguments:  # It refuses other steps, so it gets one task.
            arguments = [*words[1:], "--scenario", "harq", "--workers", "1"]
        elif "--draw" in arguments:
            arguments += ["--draw", "1"]
        elif arguments[0] == "bench" and "--scenario" not in arguments:
            names = ["paper", *["fleet-3", "aloha-3"] * ("independent-pg" in arguments)]
            arguments += [word for name in names for word in ("--scenario", name)]
        result = cli(*arguments)
        assert result.code == 0, result.err
        return result.out
    if program not in ("make", "pip"):  # CI itself runs those.
        subprocess.run([{"python": sys.executable}.get(program, program), *arguments], check=True)
    return ""


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\(([^)]+)\)", page.read_text("utf-8")):
        name, _, anchor = target.partition("#")
        path = page.parent / name if name else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w-]", "", one.replace(" ", "-")) for one in headings]


def test_every_page_is_in_the_navigation():
    settings = (ROOT / "zensical.toml").read_text()
    assert all(f'"{page.relative_to(ROOT / "docs").as_posix()}"' in settings for page in PAGES[1:])


@pytest.mark.long
def test_the_pictures_are_drawn(cli):
    script = runpy.run_path(str(ROOT / "scripts" / "draw_figures.py"))
    script["draw_problem"]()
    script["draw_animations"](frames=2)
    drawn = {path.name for path in Path().iterdir()}
    assert drawn == {"problem.png", *(one.name for one in (ROOT / "docs/images").glob("*.gif"))}


def test_the_tables_are_current():
    text = "".join(page.read_text("utf-8") for page in PAGES)
    for objective in ("uniform", "throughput", "aoi_only", "aoi_first", "joint"):
        m = solve(objective=objective).metrics
        cells = (f"{x:.4f}" for x in (m.violation, m.age_violation, m.mean_age, m.mean_dispersion))
        assert f"| `{objective}` | {' | '.join(cells)} |" in text
    for name, preset in PRESETS.items():
        assert f"| `{name}` | `{preset.env_id}` |" in text
    for name, preset in MDP_PRESETS.items():
        assert re.search(rf"`{name}`.*`{preset.env_id}`.* {solve(name).bound:.4g} \|", text)


def test_the_environment_example(capsys):
    names = runpy.run_path(str(ROOT / "examples" / "use_the_environment.py"))
    assert names["info"]["episode_cost"] / 1000 == pytest.approx(
        names["result"].metrics.rate, abs=0.1
    )
    assert "relative gap" in capsys.readouterr().out


@pytest.mark.long
def test_the_sb3_example():
    history = runpy.run_path(str(ROOT / "examples" / "score_your_sb3_agent.py"))["exact"].history
    assert history[-1][1].lagrangian_gap < history[0][1].lagrangian_gap / 2


def test_the_objectives_figure(cli):
    metrics = runpy.run_path(str(ROOT / "examples" / "compare_objectives.py"))["metrics"]
    assert metrics[0].mean_age > metrics[-1].mean_age
    assert Path("objectives.png").exists()


@pytest.mark.long
def test_the_fleet_figure(cli, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["compare_fleet_baselines.py", "4"])
    gaps = runpy.run_path(str(ROOT / "examples" / "compare_fleet_baselines.py"))["gaps"]
    assert gaps[0] > gaps[1] > 0
    assert Path("fleets.png").exists()


@pytest.mark.long
def test_the_torch_loop_gets_a_falling_curve():
    curve = runpy.run_path(str(ROOT / "examples" / "torch_loop.py"))["curve"]
    assert curve[-1].interval[1] < 0.7 * curve[0].interval[0]


def test_the_battery_figure(cli):
    names = runpy.run_path(str(ROOT / "examples" / "battery_size.py"))
    assert names["optima"] == sorted(names["optima"], reverse=True)
    assert names["optima"][-1] == pytest.approx(names["limit"], rel=0.002)
    assert Path("battery.png").exists()


@pytest.mark.study
def test_the_random_access_figure(cli, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["compare_random_access.py", "2"])
    names = runpy.run_path(str(ROOT / "examples" / "compare_random_access.py"))
    assert names["ages"][0] > names["bounds"][0] > 1
    assert Path("random_access.png").exists()


def test_the_radio_example_is_the_guides():
    code = (ROOT / "examples" / "radio.py").read_text("utf-8").partition("\n\n")[2]
    assert code in (ROOT / "docs/guides/own-model.md").read_text("utf-8")


@pytest.mark.long
def test_the_leaderboards_page_has_the_shipped_figures(tmp_path):
    plan, page = (
        published_plan(kinds=["links", "mdps"]),
        (ROOT / "docs/results/leaderboard.md").read_text(),
    )
    for board in leaderboards(plan, run_bench(plan, tmp_path)).values():
        for row in show_board(board).rows:
            gap = f"{row['normalised gap']} ({row['95% interval']})"
            assert f"`{row['agent']}` | {row['told']} | {gap} | {row['ends within 5%']} |" in page
