"""The score of an MDP's play: the exact score of the table that its counts make, with an interval.

As on a link, the noise of the transitions drops out, and the jackknife measures the noise of the
agent's own choices. A state that was never met acts as the nearest one that was. The interval is
widened by how far the score moves if such states act at random, or as the optimum does.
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
from aoi_baselines.mdps.model import MDPMetrics, MDPModel, as_metrics, mdp_model
from aoi_baselines.mdps.scores import MDPScore, score_table
from aoi_baselines.mdps.solving import solve_mdp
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
        plain: The plain averages over the slots that were played. A cost that is itself random
            counts by its mean for the state and the action.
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
    uniform = mdp.allowed / mdp.allowed.sum(axis=1, keepdims=True)

    def counts_of(batch: Batch) -> Floats:
        return sums_by(batch.keys, batch.counts, uniform.size).reshape(mdp.shape)

    counts, slots = counts_of(whole), np.array([batch.totals[SLOTS] for batch in batches])
    policy, is_assumed = _played_table(mdp, counts, uniform)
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
        rests = (_played_table(mdp, counts - counts_of(one), uniform)[0] for one in batches)
        noise = jackknife(shifts(rests), slots)
    if (np.count_nonzero(counts, axis=1) > 1).any():
        # An agent that is random at all may make choices too rare to have been seen.
        slip = UNSEEN_EVENTS / np.maximum(counts.sum(axis=1, keepdims=True), 2 * UNSEEN_EVENTS)
        seldom = np.minimum(slip, UNSEEN_EVENTS * mdp.actions / slots.sum())
        noise = np.maximum(noise, np.abs(shifts([policy + seldom * (uniform - policy)])[0]))
    others = policy, (policy + uniform) / 2, solve_mdp(mdp)[0].policy
    unmet = shifts(np.where(is_assumed[:, None], one, policy) for one in others)
    unmet[1] *= 2  # Acting at random in all those states could trap the agent, so it is half done.
    plain = np.append(whole.totals[PENALTY], counts.ravel() @ model.signals[:, 1:]) / slots.sum()
    warnings = []
    if np.ptp(unmet[:, 0]) > UNMET_SHARE * abs(means[0]):
        warnings.append(
            f"much of the penalty rests on states that these {slots.sum():,.0f} slots never "
            "reached, where the agent is assumed to act as in the nearest that they did; the "
            "interval allows for that, and a longer play narrows it"
        )
    if not _agrees(model, policy, counts, means):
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
    policy, is_assumed = counts / np.maximum(visits, 1)[:, None], visits == 0
    places, met = Observer(mdp, "factored").factored, np.flatnonzero(visits)
    if is_assumed.any():
        nearest = met[KDTree(places[met]).query(places[is_assumed], p=1)[1]]
        policy[is_assumed] = policy[nearest] * mdp.allowed[is_assumed]
    totals = policy.sum(axis=1, keepdims=True)
    policy = np.divide(policy, totals, out=uniform.copy(), where=totals > 0)
    while True:
        classes = closed_classes(mdp_model(mdp).moves(policy))
        is_thin = (classes >= 0) & (np.bincount(classes + 1, visits) < _FEW)[classes + 1]
        if not (is_thin & ((policy > 0) != mdp.allowed).any(axis=1)).any():
            return policy, is_assumed
        policy[is_thin], is_assumed = (policy + uniform)[is_thin] / 2, is_assumed | is_thin


def _agrees(model: MDPModel, policy: Floats, counts: Floats, means: Floats) -> bool:
    """Return whether luck explains the distance from the table's means to those of the counts."""
    slots, chain = counts.sum(), model.chain(policy)
    distances = np.abs(counts.ravel() @ model.signals / slots - means)
    signals = np.einsum("sa,sak->sk", policy, model.signals.reshape(*policy.shape, -1))
    values, moves = chain.totals(signals - means).clip(-1e150, 1e150), model.matrix
    spread = counts.ravel() @ np.maximum(moves @ values**2 - (moves @ values) ** 2, 0)
    jumps = np.ptp(values[counts.any(axis=1)], axis=0)
    # With a trap that the play never met, or several classes, the values do not bound the luck.
    is_bounded = chain.count == 1 and counts[chain.classes == 0].sum() > slots / 2
    lucky = [luck(*one) + one[1] if is_bounded else 0.0 for one in zip(spread, jumps, strict=True)]
    return bool(
        (distances <= np.maximum(PLAIN_TOLERANCE * np.abs(means), np.divide(lucky, slots))).all()
    )
