"""Draw the README's pictures, the tutorial's figures and the environments' animations.

Give the folder to draw into. `make figures` gives `docs/images`.
"""

import contextlib
import re
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from PIL import Image

from aoi_agents.bench import leaderboards, published_plan, run_bench
from aoi_baselines import fleet_baseline, solve, solve_lagrangian, solve_weighted
from aoi_cli.figures.canvas import new_figure
from aoi_cli.report.overview import standings_figure
from aoi_gym import Scenario

TUTORIAL = Path(__file__).resolve().parents[1] / "docs" / "tutorial.md"
SEED, SLOTS = 386, 80
Act = Callable[[Any], Any]


def play(env: gym.Env[Any, Any], act: Act, slots: int) -> Iterator[tuple[Any, Any, Any]]:
    """Yield each slot's observation, the info that came with it, and the info of its step."""
    observation, info = env.reset(seed=SEED)
    for _ in range(slots):
        following, *_, after = env.step(act(observation))
        yield observation, info, after
        observation, info = following, after


def sampling(table: Any) -> Act:
    rng = np.random.default_rng(0)
    return lambda observation: int(rng.random() < table[tuple(observation)])


def draw_problem() -> None:
    """The same channel under a naive rule and under the optimum."""
    link, figure = Scenario(), new_figure(9, 4.6)
    strip, *axes = figure.subplots(3, sharex=True, height_ratios=[1, 7, 7])
    rules = {"Sending at random": solve(objective="uniform"), "The optimum": solve()}
    edges = np.arange(SLOTS + 1)
    for ax, (name, rule) in zip(axes, rules.items(), strict=True):
        slots = [
            (
                seen[2],
                info["age"],
                info["dispersion"],
                *map(step.get, ("violation", "cost", "delivered")),
            )
            for seen, info, step in play(gym.make("AoI-v0"), sampling(rule.policy), SLOTS)
        ]
        channel, age, dispersion, violated, sent, delivered = np.array(slots, float).T
        ax.stairs(20 * violated, edges, fill=True, color="#fbe0d5", label="violation")
        for label, values, threshold, colour in (
            ("age", age, link.age_threshold, "#0072b2"),
            ("dispersion", dispersion, link.dispersion_threshold, "#a8508a"),
        ):
            ax.stairs(values, edges, baseline=None, color=colour, linewidth=1.6, label=label)
            ax.axhline(threshold, color=colour, linestyle=":", linewidth=1)
            ax.text(SLOTS + 0.5, threshold, f"{label} threshold", color=colour, va="center", size=8)
        for label, chosen, style in (
            ("delivered", delivered > 0, {"marker": "o", "color": "#009e73"}),
            ("lost", sent > delivered, {"marker": "x", "color": "black"}),
        ):
            ax.scatter(
                edges[:-1][chosen] + 0.5, np.full(chosen.sum(), -1.3), 18, label=label, **style
            )
        title = f"{name}: in the long run, {rule.metrics.rate:.0%} of the slots transmit and "
        ax.set_title(title + f"{rule.metrics.violation:.0%} violate", loc="left", size=10)
        ax.set(ylim=(-2.6, 19), yticks=[0, 5, 10, 15], ylabel="slots", xlim=(0, SLOTS))
        ax.spines[["top", "right"]].set_visible(False)
    for spell in np.split(edges[:-1], np.flatnonzero(np.diff(channel)) + 1):
        word, colour = (("good", "#cdebe1"), ("bad", "#c9ccd1"))[int(channel[spell[0]])]
        strip.axvspan(spell[0], spell[-1] + 1, color=colour, linewidth=0)
        strip.text(spell.mean() + 0.5, 0.45, f"{word} channel", ha="center", va="center", size=9)
    strip.set_axis_off()
    ax.set_xlabel("time, in slots")
    figure.legend(
        *ax.get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False
    )
    figure.savefig("problem.png")


def animate(name: str, env_id: str, act: Act, frames: int) -> None:
    env = gym.make(env_id, render_mode="rgb_array")
    images = [Image.fromarray(env.render()) for _ in play(env, act, frames)]
    palette = images[-1].quantize(64, Image.Quantize.FASTOCTREE)
    first, *rest = (one.quantize(palette=palette, dither=Image.Dither.NONE) for one in images)
    first.save(f"{name}.gif", save_all=True, append_images=rest, duration=150, loop=0)


def draw_animations(frames: int) -> None:
    animate("link", "AoI-v0", sampling(solve().policy), frames)
    animate("lagrangian", "AoILagrangian-v0", sampling(solve_lagrangian().policy), frames)
    weighted = solve_weighted(weights=[1, 0, 0.1]).policy
    animate("multi_objective", "AoIMultiObjective-v0", sampling(weighted), frames)
    for name, env_id, fleet, baseline in (
        ("fleet", "AoIFleet-10-v0", "fleet-10", "lagrangian"),
        ("random_access", "AoIAloha-10-v0", "aloha-10", "aloha"),
    ):
        policy = fleet_baseline(fleet, baseline)
        animate(name, env_id, lambda seen, own=policy: own(seen.reshape(1, -1, 3))[0], frames)


def draw_leaderboard() -> None:
    plan = published_plan()
    with tempfile.TemporaryDirectory() as folder:
        boards = leaderboards(plan, run_bench(plan, folder))
    standings_figure(plan, boards).savefig("leaderboard.png")


def run_tutorial() -> None:
    exec("".join(re.findall(r"```python\n(.*?)```", TUTORIAL.read_text("utf-8"), re.DOTALL)), {})


if __name__ == "__main__":
    with contextlib.chdir(sys.argv[1]):
        draw_problem()
        draw_animations(frames=60)
        draw_leaderboard()
        run_tutorial()
