"""From a log of a real link to a channel."""

from aoi_gym.traces.fitting import Fit, FitWarning, fit_channel
from aoi_gym.traces.reading import read_trace
from aoi_gym.traces.slots.counters import from_sequence
from aoi_gym.traces.trace import LogWarning, Trace

__all__ = ["Fit", "FitWarning", "LogWarning", "Trace", "fit_channel", "from_sequence", "read_trace"]
