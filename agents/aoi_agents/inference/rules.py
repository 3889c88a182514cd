"""What a learner knows of a link beforehand: all but its channel."""

from aoi_gym import Scenario
from aoi_gym.link.policy import policy_shape


class Rules:
    """The attributes that `Task` describes. A fleet's task has one of these for each sensor."""

    def __init__(self, scenario: Scenario, hide_channel: bool = False) -> None:
        self.shape = policy_shape(scenario, hide_channel)
        self.age_threshold = scenario.age_threshold
        self.dispersion_threshold = scenario.dispersion_threshold
        self.budget = scenario.budget
        self.csi_delay = scenario.csi_delay
        self.penalty, self.age_power = scenario.penalty, scenario.age_power
        self.retries = scenario.retries
        self.hide_channel = hide_channel
