"""Warnings for a model whose exact figures are not those that its author meant."""

import warnings

import numpy as np

from aoi_baselines.gaps import OptimumWarning
from aoi_baselines.mdps.model import mdp_model
from aoi_baselines.mdps.optimum import mdp_optimum
from aoi_gym.mdp.mdp import ConstrainedMDP


def warn_of_an_ending(mdp: ConstrainedMDP) -> None:
    """Warn if the optimum is 0 because the model comes to a free end, as an episode does."""
    if (best := mdp_optimum(mdp)).bound != 0:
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
