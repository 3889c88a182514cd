"""The score of an MDP's play: the exact score of the table that its counts make, with an interval.

As on a link, the noise of the transitions drops out, and the jackknife measures the noise of the
agent's own choices. A state that was never met acts as the nearest one that was. The interval is
widened by how far the score moves if such states act at random, as the optimum does, or as the
agent does on average.

A slot counts by its discount, if there is one, which makes the table right for any agent. For a
long-run mean, an agent with memory may act otherwise soon after a reset. So the interval is also
widened by twice how far the score moves if such slots count less.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from aoi_baselines.gaps import overspend_prices, relative
from aoi_baselines.markov.intervals import (
    PLAIN_TOLERANCE,
    UNMET_SHARE,
    UNSEEN_EVENTS,
    jackknife,
    luck,
)
from aoi_baselines.markov.long_run import closed_classes, sums_by
from aoi_baselines.mdps.criteria import criterion_of
from aoi_baselines.mdps.model import MDPMetrics, as_metrics, mdp_model, uniform_table
from aoi_baselines.mdps.scores import MDPScore, score_table
from aoi_baselines.mdps.solving import solve_mdp
from aoi_gym.envs.pair_recorder import WEIGHT
from aoi_gym.envs.play import PENALTY, SLOTS, Batch, merge
from aoi_gym.mdp.mdp import ConstrainedMDP
from aoi_gym.mdp.observations import Observer
from aoi_gym.support.checks import Flags, Floats
from aoi_gym.support.errors import InputError

# Fewer visits than this do not show that the agent would stay in a closed class for good.
_FEW = 20
# Each side of each budget with a price is a figure of its own, so their number is limited.
_MOST_PRICED = 16


@dataclass(frozen=True, kw_only=True)
class MDPPlayScore(MDPScore):
    """An `MDPScore` that was estimated from play. `feasible` goes by the estimated costs.

    Attributes:
        interval: The 95% interval of `relative_gap`, as (low, high).
        half_width: Half the width of each metric's 95% interval.
        plain: The plain averages over the slots or the episodes that were played. A cost that is
            itself random counts by its mean for the state and the action.
        slots: How many slots those were.
    """

    exact = False

    interval: tuple[float, float]
    half_width: MDPMetrics
    plain: MDPMetrics
    slots: int


def score_mdp_play(
    mdp: ConstrainedMDP, batches: tuple[Batch, ...]
) -> tuple[MDPPlayScore, list[str]]:
    """Return the score, and what the user should be warned of."""
    model, whole = mdp_model(mdp), merge(batches)
    uniform = uniform_table(mdp)

    def counts_of(batch: Batch) -> Floats:
        """Return the plain counts and the weighted ones."""
        both = sums_by(batch.keys, batch.counts, 2 * uniform.size).reshape(2, *mdp.shape)
        return np.asarray(both / [[[1]], [[WEIGHT]]])

    def table_of(both: Floats) -> tuple[Floats, Flags]:
        plain, weighted = both
        if mdp.discount is not None:  # A state that was only met late still shows what is done.
            plain = np.where(weighted.any(axis=1, keepdims=True), weighted, plain)
        return _played_table(mdp, plain, uniform)

    both, slots = counts_of(whole), np.array([batch.totals[SLOTS] for batch in batches])
    counts, (policy, is_assumed) = both[int(mdp.discount is not None)], table_of(both)
    result, evaluate = score_table(mdp, policy), criterion_of(mdp).evaluate
    means, prices = np.array([result.penalty, *result.costs]), np.array(result.multipliers)

    # The charge for overspending has a corner at each budget, so each side of it is a figure.
    if len(priced := np.flatnonzero(prices)) > _MOST_PRICED:
        raise InputError(
            f"a score from play takes up to {_MOST_PRICED} budgets that bind; use score"
        )
    sides = np.zeros((2 ** len(priced), len(means)))
    sides[:, 0] = 1
    sides[:, 1 + priced] = overspend_prices(prices[priced]) * [*np.ndindex((2,) * len(priced))]
    allowed = sides[:, 1 + priced] @ mdp.tables.budgets[priced]
    forms = np.vstack([np.eye(len(means)), sides]).T

    def shifts(tables: Iterable[Floats]) -> Floats:
        return np.asarray([evaluate(one).metrics - means for one in tables] @ forms)

    noise = np.full(forms.shape[1], math.inf)
    if len(batches) > 1:
        rests = (table_of(both - counts_of(one))[0] for one in batches)
        # Under a discount, a batch without the start of an episode tells next to nothing.
        sizes = np.array([counts_of(one)[1].sum() for one in batches]) if mdp.discount else slots
        noise = jackknife(shifts(rests), sizes + 1e-9)
    if (np.count_nonzero(both[0], axis=1) > 1).any():
        # An agent that is random at all may make choices too rare to have been seen.
        slip = UNSEEN_EVENTS / np.maximum(counts.sum(axis=1, keepdims=True), 2 * UNSEEN_EVENTS)
        seldom = np.minimum(slip, UNSEEN_EVENTS * mdp.actions / max(counts.sum(), 1))
        noise = np.maximum(noise, np.abs(shifts([policy + seldom * (uniform - policy)])[0]))
    usual = (both[0].sum(axis=0) + 1) * mdp.allowed
    usual /= usual.sum(axis=1, keepdims=True)
    others = policy, (policy + uniform) / 2, solve_mdp(mdp)[0].policy, usual
    unmet = shifts(np.where(is_assumed[:, None], one, policy) for one in others)
    unmet[1] *= 2  # Acting at random in all those states could trap the agent, so it is half done.
    totals, spans = counts.ravel() @ model.signals, mdp.tables.spans() / mdp.clock.length
    if not (units := counts.ravel() @ spans):
        raise InputError(
            "the play has no start of an episode, and a discounted sum is counted from there; "
            "reset the environment, as max_episode_steps does"
        )
    plain = np.append(totals[0] if mdp.discount else whole.totals[PENALTY], totals[1:]) / units
    warnings = []
    if np.ptp(unmet[:, 0]) > UNMET_SHARE * abs(means[0]):
        warnings.append(
            f"much of the penalty rests on states that these {slots.sum():,.0f} slots never "
            "reached, where the agent is assumed to act as in the nearest that they did; the "
            "interval allows for that, and a longer play narrows it"
        )
    if not mdp.clock.has_episodes:
        settled = counts - both[1]
        settled = np.where(settled.any(axis=1, keepdims=True), settled, counts)
        later = np.where(is_assumed[:, None], policy, settled)
        unmet = np.vstack([unmet, unmet + 2 * shifts([later / later.sum(axis=1, keepdims=True)])])
    if not _agrees(mdp, policy, counts, np.abs(totals - units * means), units * np.abs(means)):
        warnings.append(
            f"the plain average of the penalty is {plain[0]:.4g}, but the long run of this play "
            f"gives {means[0]:.4g}: the resets matter (the episodes are short, or the long run "
            "ends in a trap), or the agent knows more than the past; the interval covers both"
        )
        unmet = np.vstack([unmet, (plain - means) @ forms])
    ends = means @ forms + [unmet.min(axis=0) - noise, unmet.max(axis=0) + noise]
    gaps = (ends[:, len(means) :] - allowed).max(axis=1) - result.optimum
    low, high = (relative(float(gap), abs(result.optimum)) for gap in gaps)
    return MDPPlayScore(
        **vars(result),
        interval=(min(low, result.relative_gap), max(high, result.relative_gap)),
        half_width=as_metrics((noise + np.abs(unmet).max(axis=0))[: len(means)]),
        plain=as_metrics(plain),
        slots=round(slots.sum()),
    ), warnings


def _played_table(mdp: ConstrainedMDP, counts: Floats, uniform: Floats) -> tuple[Floats, Flags]:
    """Return the table, and the states in which it is assumed."""
    from scipy.spatial import KDTree  # It is slow to import.

    visits = counts.sum(axis=1)
    policy, is_assumed = counts / visits.clip(1e-300)[:, None], visits == 0
    places, met = Observer(mdp, "factored").factored, np.flatnonzero(visits)
    if is_assumed.any() and len(met):
        nearest = met[KDTree(places[met]).query(places[is_assumed], p=1)[1]]
        policy[is_assumed] = policy[nearest] * mdp.allowed[is_assumed]
    totals = policy.sum(axis=1, keepdims=True)
    policy = np.divide(policy, totals, out=uniform.copy(), where=totals > 0)
    while not mdp.clock.has_episodes:  # Episodes end, so they have no class to stay in.
        classes = closed_classes(mdp_model(mdp).moves(policy))
        is_thin = (classes >= 0) & (np.bincount(classes + 1, visits) < _FEW)[classes + 1]
        if not (is_thin & ((policy > 0) != mdp.allowed).any(axis=1)).any():
            break
        policy[is_thin], is_assumed = (policy + uniform)[is_thin] / 2, is_assumed | is_thin
    return policy, is_assumed


def _agrees(
    mdp: ConstrainedMDP, policy: Floats, counts: Floats, distances: Floats, sizes: Floats
) -> bool:
    """Return whether noise explains how far the totals of the counts are from the table's."""
    if (distances <= PLAIN_TOLERANCE * sizes).all():
        return True
    model, outcome = mdp_model(mdp), criterion_of(mdp).evaluate(policy).outcome
    if not mdp.clock.has_episodes:
        # With a trap that the play never met, or several classes, the values do not bound it.
        classes = closed_classes(model.moves(policy))
        if classes.max() > 0 or counts[classes == 0].sum() <= counts.sum() / 2:
            return False
    columns = [outcome.values(signal.reshape(mdp.shape))[0] for signal in model.signals.T]
    values, matrix = np.transpose(columns).clip(-1e150, 1e150), model.matrix
    spread = counts.ravel() @ np.maximum(matrix @ values**2 - (matrix @ values) ** 2, 0)
    jumps = np.ptp(values[counts.any(axis=1) | mdp.terminal], axis=0)
    if mdp.clock.has_episodes:  # Each first state is a draw too.
        episodes = counts.ravel() @ mdp.tables.spans() / mdp.clock.length
        spread += episodes * (model.start @ values**2 - (model.start @ values) ** 2)
    lucky = [luck(*one) + one[1] for one in zip(spread, jumps, strict=True)]
    return bool((distances <= np.maximum(PLAIN_TOLERANCE * sizes, lucky)).all())
