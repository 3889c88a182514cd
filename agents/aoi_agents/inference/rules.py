"""What a learner knows of a link beforehand: all but its channel and its sensor's rates."""

from typing import Any

from aoi_gym import Channel, Scenario
from aoi_gym.link.sensors.automaton import Sensor

_SURE = Channel([[1]], [1])
_KNOWN = ("age_threshold", "dispersion_threshold", "budget", "penalty", "age_power")


class Rules:
    """The attributes that `Task` describes. A fleet's task has one of these for each sensor."""

    retries: int
    # What older pickles lack.
    _kind: type[Scenario] = Scenario
    _sensor_keys: tuple[str, ...] = ("retries",)
    _rates: tuple[str, ...] = ()

    def __init__(self, scenario: Scenario) -> None:
        self.shape, self.axes, self.can_send = scenario.shape, scenario.axes, scenario.can_send
        self.age_threshold = scenario.age_threshold
        self.dispersion_threshold = scenario.dispersion_threshold
        self.budget = scenario.budget
        self.csi_delay = scenario.csi_delay
        self.penalty, self.age_power = scenario.penalty, scenario.age_power
        self.hide_channel = scenario.hide_channel
        self._kind = type(scenario)
        self._sensor_keys = tuple(key for model in scenario.sensor_models for key in model.known)
        self._rates = tuple(chance.key for chance in scenario.sensor.chances)
        vars(self).update({key: getattr(scenario, key) for key in self._sensor_keys})


def believed_link(rules: Rules, channel: Channel, **rates: Any) -> Scenario:
    """Return the scenario of the known rules, with this channel and these rates, as if seen."""
    return rules._kind(
        channel=channel,
        csi_delay=0 if rules.hide_channel else rules.csi_delay,
        age_cap=rules.shape[0],
        **{key: getattr(rules, key) for key in (*_KNOWN, *rules._sensor_keys)},
        **dict.fromkeys(rules._rates, 0.5) | rates,
    )


def blank_sensor(rules: Rules) -> Sensor:
    """Return the sensor's tables, with a half in place of each rate."""
    return believed_link(rules, _SURE).sensor
