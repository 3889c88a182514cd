"""Warnings for a model whose exact figures are not those that its author meant."""

import warnings

import numpy as np

from aoi_baselines.gaps import OptimumWarning
from aoi_baselines.mdps.model import mdp_model
from aoi_baselines.mdps.optimum import mdp_optimum
from aoi_gym.mdp.mdp import ConstrainedMDP
from aoi_gym.support.checks import Floats

# The share of a policy's time or of its penalty that may lie at the caps.
_AT_CAPS = 1e-3


def warn_of_an_ending(mdp: ConstrainedMDP) -> None:
    """Warn if the optimum is 0 because the model comes to a free end, as an episode does."""
    if mdp.clock.has_episodes or (best := mdp_optimum(mdp)).bound != 0:
        return
    parts, signals = best.parts, mdp_model(mdp).signals
    owners = parts.labels[parts.inside.owners]
    is_end = np.diff(parts.between.edges)[: parts.size] == 1
    is_end &= np.bincount(owners, signals[parts.pairs, 0] != 0) == 0
    is_end &= np.bincount(owners, ~signals[parts.pairs].any(axis=1)) > 0
    is_before = parts.nodes >= 0
    is_before[parts.states[is_end[parts.labels]]] = False
    if is_end.any() and signals[is_before.repeat(mdp.actions)].any():
        state = mdp.states[parts.states[is_end[parts.labels].argmax()]]
        warnings.warn(
            f"the model can end in state {state!r}, where nothing more is paid, so its long-run "
            "mean is 0 and any policy that gets there counts as optimal; for episodes, give "
            "discount= or horizon=, with terminal=",
            OptimumWarning,
            stacklevel=4,
        )


def warn_of_caps(mdp: ConstrainedMDP, occupancy: Floats) -> None:
    """Warn if much of a policy's time or of its penalty lies in the states that are `capped`."""
    if (capped := mdp.tables.capped) is None:
        return
    durations = 1.0 if mdp.clock.has_episodes else mdp.tables.spans().reshape(mdp.shape)
    penalties = np.abs(mdp_model(mdp).signals[:, 0]).reshape(mdp.shape)
    parts = (occupancy * weights for weights in (durations, penalties))
    time, penalty = (part[capped].sum() / (part.sum() or 1) for part in parts)
    if max(time, penalty) > _AT_CAPS:
        warnings.warn(
            f"the policy has {time:.2%} of its time and {penalty:.2%} of its penalty in capped "
            "states, so its figures may be far from those without a cap; raise the cap, and if "
            "these shares stay, the cap is what limits the figures",
            OptimumWarning,
            stacklevel=4,
        )
