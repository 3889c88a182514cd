"""Plain averages of a table on an MDP, from runs in a compiled loop."""

import warnings

import numpy as np

from aoi_baselines.gaps import PlayWarning
from aoi_baselines.links.simulation import MAX_RUNS
from aoi_baselines.markov.intervals import UNSEEN_EVENTS
from aoi_baselines.mdps.criteria import criterion_of
from aoi_baselines.mdps.model import MDPMetrics, as_metrics
from aoi_baselines.plain_averages import Estimate, student_half_width
from aoi_gym.mdp.dynamics import dynamics_of
from aoi_gym.mdp.mdp import ConstrainedMDP
from aoi_gym.support.checks import Flags, Floats, Integers, check_integer
from aoi_gym.support.jit import jit

# Noise moves a mean by this many half-widths less than once in ten thousand times.
_TOO_FAR = 3


def simulate_mdp(
    mdp: ConstrainedMDP, policy: Floats, slots: int, runs: int, warmup: int, seed: int
) -> Estimate[MDPMetrics]:
    """Run a checked table. Episodes need no warm-up, and each run finishes its last one."""
    slots, warmup = check_integer("slots", slots), check_integer("warmup", warmup, 0)
    root = np.random.default_rng(check_integer("seed", seed, 0))
    dynamics, clock = dynamics_of(mdp), mdp.clock
    spans = np.ones(len(dynamics.targets)) if dynamics.durations is None else dynamics.durations
    # A discounted sum is the plain sum of an episode that ends with the probability 1 - discount.
    rules = clock.has_episodes, clock.discount or 1.0, slots, warmup * (not clock.has_episodes)
    tables = dynamics.spans, dynamics.thresholds, dynamics.targets, dynamics.start
    choices = policy.cumsum(axis=1) / policy.cumsum(axis=1)[:, -1:]
    means, units = [], 0.0
    for _ in range(check_integer("runs", runs, 1, MAX_RUNS)):
        counts, episodes = _run(root.spawn(1)[0], tables, dynamics.terminal, choices, rules)
        means.append(counts @ dynamics.values / (own := episodes or float(counts @ spans)))
        units += own
    centre, half_width = np.mean(means, axis=0), student_half_width(np.array(means))
    # The spread of the runs misses events that none of them met, and a chain slower than a run.
    jumps = np.ptp(dynamics.values / spans[:, None], axis=0) * spans.max()
    half_width = np.maximum(half_width, UNSEEN_EVENTS * jumps / units)
    distance = np.abs(centre - criterion_of(mdp).evaluate(policy).metrics)
    if (is_off := distance > _TOO_FAR * half_width + 1e-12 * np.abs(centre)).any():
        warnings.warn(
            "these runs are too short to show the policy's exact figures, so the interval is "
            "widened to cover those; raise slots and warmup, or use evaluate",
            PlayWarning,
            stacklevel=4,
        )
        half_width += is_off * distance
    return Estimate(as_metrics(centre), as_metrics(half_width), runs, slots, "simulation")


@jit
def _run(
    rng: np.random.Generator,
    tables: tuple[Integers, Floats, Integers, Floats],
    terminal: Flags,
    choices: Floats,
    rules: tuple[bool, float, int, int],
) -> tuple[Floats, int]:
    """Return how often each transition was taken, and how many episodes ended."""
    (spans, thresholds, targets, start), (has_episodes, discount, slots, warmup) = tables, rules
    counts, episodes, played, is_over = np.zeros(len(targets)), 0, 0, False
    state = np.searchsorted(start, rng.random(), side="right")
    while played < warmup + slots or (has_episodes and not is_over):
        action, draw = 0, rng.random()
        while choices[state, action] <= draw:
            action += 1
        transition, draw = spans[state * choices.shape[1] + action, 0], rng.random()
        while thresholds[transition] <= draw:
            transition += 1
        counts[transition] += played >= warmup
        state, played = targets[transition], played + 1
        if is_over := terminal[state] or (discount < 1 and rng.random() >= discount):
            state, episodes = np.searchsorted(start, rng.random(), side="right"), episodes + 1
    return counts, episodes
