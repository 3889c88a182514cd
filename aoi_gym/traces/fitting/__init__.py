"""From slots to a channel. Stored fits name their classes by this folder's path."""

from aoi_gym.traces.fitting.channel_fit import (
    MAX_STATES,
    MOST_STATES_TRIED,
    Fit,
    FitWarning,
    fit_channel,
)

__all__ = ["MAX_STATES", "MOST_STATES_TRIED", "Fit", "FitWarning", "fit_channel"]
