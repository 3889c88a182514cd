"""Names for the contexts of a policy, for tables and figures."""

from itertools import product

from aoi_gym.link.scenario import Scenario


def context_parts(scenario: Scenario) -> list[tuple[str, ...]]:
    """Return for each context a name for the channel, and one for each part that is shown."""
    sensor = scenario.memory
    channels = ["hidden"]
    if not scenario.hide_channel:
        known = (part.labels for part in sensor.parts if part not in sensor.shown)
        states = map(str, range(scenario.channel.states))
        channels = [", ".join(filter(None, names)) for names in product(states, *known)]
    return list(product(channels, *(part.labels for part in sensor.shown)))


def context_names(scenario: Scenario) -> list[str]:
    """Name each context, starting with its channel state.

    >>> context_names(Scenario(arrival_rate=0.5, battery=1))[:3]
    ['0, no packet, charge 0', '0, no packet, charge 1', '0, packet aged 0, charge 0']
    """
    return [", ".join(parts) for parts in context_parts(scenario)]
