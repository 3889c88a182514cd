"""Models from the field, each as a function that returns a `ConstrainedMDP`.

Each file is an example to copy. Stored results refer to the presets, so a default never changes.
"""

from aoi_gym.mdp.mdp import MDP_PRESETS as _PRESETS
from aoi_gym.models.access_control import access_control
from aoi_gym.models.harq import harq
from aoi_gym.models.incorrect_information import incorrect_information
from aoi_gym.models.power import power
from aoi_gym.models.query_age import query_age
from aoi_gym.models.random_delay import random_delay
from aoi_gym.models.remote_estimation import remote_estimation
from aoi_gym.models.river_swim import river_swim
from aoi_gym.models.safe_lake import safe_lake
from aoi_gym.models.update_or_wait import update_or_wait
from aoi_gym.models.version_age import version_age
from aoi_gym.problem import Preset as _Preset

__all__ = [
    "access_control",
    "harq",
    "incorrect_information",
    "power",
    "query_age",
    "random_delay",
    "remote_estimation",
    "river_swim",
    "safe_lake",
    "update_or_wait",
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
    river_swim: ("RiverSwim", "The classic test of exploration: the large reward is far upstream."),
    access_control: ("AccessControl", "The textbook's task for average rewards, with masks."),
    safe_lake: ("SafeLake", "FrozenLake with a horizon, terminal states and a budget on falls."),
    update_or_wait: (
        "UpdateOrWait",
        "A step lasts from one delivery to the next, so it has a duration.",
    ),
}
_PRESETS |= {
    model.__name__.replace("_", "-"): _Preset(f"AoIMDP-{name}-v0", reason, {"model": model})
    for model, (name, reason) in _REASONS.items()
}
