"""Models from the field, each as a function that returns a `ConstrainedMDP`.

Each file is an example to copy. Stored results refer to the presets, so a default never changes.
"""

from aoi_gym.mdp.mdp import MDP_PRESETS as _PRESETS
from aoi_gym.models.harq import harq
from aoi_gym.models.incorrect_information import incorrect_information
from aoi_gym.models.power import power
from aoi_gym.models.query_age import query_age
from aoi_gym.models.random_delay import random_delay
from aoi_gym.models.remote_estimation import remote_estimation
from aoi_gym.models.version_age import version_age
from aoi_gym.problem import Preset as _Preset

__all__ = [
    "harq",
    "incorrect_information",
    "power",
    "query_age",
    "random_delay",
    "remote_estimation",
    "version_age",
]

_REASONS = {
    power: ("Power", "The paper's link with two powers, and with two budgets."),
    harq: ("HARQ", "Three actions and masks: idle, send a fresh packet, or resend."),
    incorrect_information: (
        "IncorrectInformation",
        "The penalty grows only while the receiver is wrong.",
    ),
    version_age: ("VersionAge", "The penalty counts the versions that the receiver has missed."),
    query_age: ("QueryAge", "The age counts in every fifth slot alone, so the chain is periodic."),
    random_delay: ("RandomDelay", "Packets take a random time, and waiting beats sending at once."),
    remote_estimation: (
        "RemoteEstimation",
        "The penalty is the error in a random walk, and there is no age.",
    ),
}
_PRESETS |= {
    model.__name__.replace("_", "-"): _Preset(f"AoIMDP-{name}-v0", reason, {"model": model})
    for model, (name, reason) in _REASONS.items()
}
