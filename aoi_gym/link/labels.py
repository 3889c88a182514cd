"""Words for a scenario and for the contexts of its policies, in tables and figures."""

from itertools import groupby, product

from aoi_gym.link.scenario import Scenario
from aoi_gym.support.checks import Floats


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


def describe(scenario: Scenario) -> str:
    """One line that says which scenario this is."""
    parts = [f"{scenario.channel.states}-state channel"]
    if scenario.penalty == "violation":
        parts.append(f"age threshold {scenario.age_threshold}")
        parts.append(f"dispersion threshold {scenario.dispersion_threshold}")
    elif scenario.penalty == "age":
        parts.append("penalty age" + f"^{scenario.age_power}" * (scenario.age_power > 1))
    else:
        parts.append(f"a table of {len(scenario.penalty)} costs by age")
    parts.append(f"budget {scenario.budget:g}")
    if scenario.csi_delay:
        parts.append(f"channel seen {scenario.csi_delay} late")
    parts += [part.summary for part in scenario.sensor.parts]
    return ", ".join(parts) + ", channel hidden" * scenario.hide_channel


def penalty_name(scenario: Scenario) -> str:
    """What to call the mean penalty on an axis or in a sentence."""
    if scenario.penalty == "age":
        return ("mean age", "mean squared age", "mean cubed age")[scenario.age_power - 1]
    return "violation" if scenario.penalty == "violation" else "mean penalty"


def transmit_ages(chances: Floats) -> str:
    """Describe one row of a policy, such as "4 (p=0.503), 5-6, 10+"."""
    parts, first = [], 1
    for chance, group in groupby(chances):
        last = first + len(list(group)) - 1
        span = f"{first}+" if last == len(chances) else f"{first}-{last}" if last > first else first
        if chance > 0:
            parts.append(f"{span}" if chance == 1 else f"{span} (p={chance:.3g})")
        first = last + 1
    return ", ".join(parts) or "never"
