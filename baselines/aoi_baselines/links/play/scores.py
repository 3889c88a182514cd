"""The score of a link's play: the exact score of its table, with an interval.

The channel's luck drops out, and the noise of the agent's own choices is left. The jackknife over
the play's batches measures that. The interval is then widened by how far the score moves if the
agent does otherwise in the states that it never met.
"""

import math
from dataclasses import astuple, dataclass, replace

import numpy as np

from aoi_baselines.gaps import charged, relative
from aoi_baselines.links.chains.long_run import LongRun, long_run
from aoi_baselines.links.chains.model import build_model, model_of
from aoi_baselines.links.evaluation.metrics import Metrics, metrics_of
from aoi_baselines.links.play.checks import agrees_with_plain, check_deliveries
from aoi_baselines.links.play.tables import played_table, state_counts, trimmed
from aoi_baselines.links.scores import Score, score_metrics
from aoi_baselines.markov.intervals import UNMET_SHARE, UNSEEN_EVENTS, batch_mean, jackknife
from aoi_gym.envs.play import (
    DELIVERIES,
    DISPERSION,
    SLOTS,
    Batch,
    layout_of,
    merge,
    plain_sums,
    read_keys,
)
from aoi_gym.link.scenario import Scenario
from aoi_gym.support.checks import Floats


@dataclass(frozen=True, kw_only=True)
class PlayScore(Score):
    """A `Score` that was estimated from play. `feasible` goes by the estimated rate.

    Attributes:
        interval: The 95% interval of `relative_gap`, as (low, high).
        half_width: Half the width of each metric's 95% interval.
        plain: The plain averages over the slots that were played.
        slots: How many slots those were.
    """

    exact = False

    interval: tuple[float, float]
    half_width: Metrics
    plain: Metrics
    slots: int


def score_link_play(scenario: Scenario, batches: tuple[Batch, ...]) -> tuple[PlayScore, list[str]]:
    """Return the score, and what the user should be warned of."""
    layout, whole, (cap, _, shown) = layout_of(scenario), merge(batches), scenario.shape
    ages = max(cap, int(read_keys(layout, whole.keys[-1:]).z[0]) + 1) + 1
    counts, model = state_counts(layout, whole, ages, scenario.contexts), build_model(scenario)
    policy, assumed = played_table(counts, cap, shown)

    def run_of(table: Floats) -> LongRun:
        return long_run(model_of(scenario, model.moves, model.start, len(table)), table)

    sums = plain_sums(scenario, layout, whole)
    run, plain = run_of(policy), Metrics(*(sums[1:] / sums[0]).tolist())
    result = score_metrics(scenario, metrics := metrics_of(run))

    def figures(means: Metrics) -> Floats:
        """The metrics, and the penalty with overspending charged."""
        overspend = means.rate - scenario.budget
        return np.array([*astuple(means), charged(means.penalty, result.multiplier, overspend)])

    def shifts(*tables: Floats) -> Floats:
        others = np.array([figures(metrics_of(run_of(trimmed(one, cap)))) for one in tables])
        moved = np.zeros(others.shape)
        np.subtract(others, centre, out=moved, where=others != centre)
        return moved

    centre, slots = figures(metrics), np.array([batch.totals[SLOTS] for batch in batches])
    noise = np.full(len(centre), math.inf)
    if len(batches) > 1:
        rests = (counts - state_counts(layout, one, ages, scenario.contexts) for one in batches)
        noise = jackknife(shifts(*(played_table(one, cap, shown).policy for one in rests)), slots)
    if _varies(counts, cap):
        # An agent that is random at all may make choices too rare to have been seen.
        more, fewer = UNSEEN_EVENTS / np.maximum(counts.sum(axis=(0, 1, 2)), 2 * UNSEEN_EVENTS)
        slips = shifts(policy + more * (1 - policy), policy * (1 - fewer))
        noise = np.maximum(noise, np.where(np.isinf(centre), 0, np.abs(slips).max(axis=0)))

    # Idling in all those states would mostly trap the sensor, so half of that is done and doubled.
    unmet = shifts(policy, np.where(assumed, 1.0, policy), np.where(assumed, policy / 2, policy))
    unmet[-1] *= 2
    warnings = []
    if np.ptp(unmet[:, -2]) > UNMET_SHARE * metrics.penalty:
        warnings.append(
            f"much of the penalty rests on states that these {slots.sum():,.0f} slots never "
            "reached, where the agent is assumed to act as at the nearest age that they did; the "
            "interval allows for that, and a longer play narrows it"
        )
    sends = counts[..., 1].sum(axis=(0, 1))
    if peeking := check_deliveries(whole.totals[DELIVERIES], sends, model.success):
        warnings.append(peeking)
    if peeking or not agrees_with_plain(run, counts, metrics.penalty, plain.penalty):
        warnings += [] if peeking else [_disagreement(run, metrics.penalty, plain.penalty)]
        unmet = np.vstack([unmet, figures(plain) - centre])
    if whole.keys[-1] >= (layout.oldest - 1) * layout.width and not run.stalls:
        warnings.append(f"ages past {layout.oldest:,} are counted as one, so the means may be off")

    if scenario.hide_channel and _sees_channel(result, scenario, noise):
        warnings.append(
            "the play beats the bound on blind policies, so the agent is not blind; leave out "
            "hide_channel, or hide the channel from the agent"
        )

    with np.errstate(invalid="ignore"):
        low = np.nan_to_num(centre + unmet.min(axis=0) - noise, nan=0, posinf=math.inf)
    high = centre + unmet.max(axis=0) + noise
    interval = [
        relative(float(end[-2:].max()) - result.optimum, result.optimum) for end in (low, high)
    ]
    half_width = Metrics(*(noise + np.abs(unmet).max(axis=0))[:-1].tolist())
    # The counts do not hold how one interval between deliveries follows another.
    dispersions = batch_mean(np.array([batch.totals[DISPERSION] for batch in batches]), slots)
    fields = vars(result) | {"metrics": replace(metrics, mean_dispersion=plain.mean_dispersion)}
    return PlayScore(
        **fields,
        interval=(min(interval[0], result.relative_gap), max(interval[1], result.relative_gap)),
        half_width=replace(half_width, mean_dispersion=dispersions[1]),
        plain=plain,
        slots=round(slots.sum()),
    ), warnings


def _sees_channel(result: Score, scenario: Scenario, noise: Floats) -> bool:
    priced = result.gap + result.multiplier * (result.metrics.rate - scenario.budget)
    return bool(priced < -2 * noise[-2:].max() - 1e-6 * result.optimum)


def _varies(counts: Floats, cap: int) -> bool:
    """Return whether the agent ever took both actions in one capped state."""
    return bool(counts[:cap].all(axis=-1).any() or counts[cap - 1 :].any(axis=0).all(axis=-1).any())


def _disagreement(run: LongRun, penalty: float, plain: float) -> str:
    cause = "the resets matter (the episodes are short), or the agent knows more than the past"
    if run.stalls:
        cause = "the agent was never seen to send again from some states, where the long run ends"
    return (
        f"the plain average of the penalty is {plain:.4g}, but the long run of this play gives "
        f"{penalty:.4g}: {cause}; the interval covers both"
    )
