"""A scenario: the channel, the receiver's two thresholds, and the sensor's budget."""

import os
import tomllib
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any, Self

from aoi_gym.link.channel import Channel, channel_from_table
from aoi_gym.link.limits import MAX_CONTEXTS, MAX_CSI_DELAY, MAX_STATES
from aoi_gym.link.presets import PRESETS
from aoi_gym.support.checks import check_choice, check_integer, check_number
from aoi_gym.support.errors import InputError
from aoi_gym.support.files import PathLike, read_text, write_file

Shape = tuple[int, int, int]

_PAPER_CHANNEL = Channel.gilbert_elliott(correlation=0.9, success=(0.95, 0.2))


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """One instance of the problem. The defaults are the paper's.

    Attributes:
        channel: The Markov channel.
        age_threshold: A slot violates if the latest update is older than this.
        dispersion_threshold: A slot violates if the last two updates are further apart than this.
        budget: The largest allowed long-run share of slots with a transmission.
        csi_delay: How many slots late the sensor sees the channel. ACKs are never late.

    >>> Scenario(budget=0.3).shape
    (11, 2, 2)
    >>> Scenario(csi_delay=3).shape
    (11, 2, 18)
    """

    channel: Channel = _PAPER_CHANNEL
    age_threshold: int = 10
    dispersion_threshold: int = 6
    budget: float = 0.4
    csi_delay: int = 0

    def __post_init__(self) -> None:
        checked = {
            "channel": _check_channel(self.channel),
            "age_threshold": check_integer("age_threshold", self.age_threshold),
            "dispersion_threshold": check_integer(
                "dispersion_threshold", self.dispersion_threshold
            ),
            "budget": check_number("budget", self.budget, "(0, 1]"),
            "csi_delay": check_integer("csi_delay", self.csi_delay, 0, MAX_CSI_DELAY),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        ages, _, contexts = self.shape
        if contexts > MAX_CONTEXTS:
            raise InputError(
                f"csi_delay {self.csi_delay} on {self.channel.states} channel states gives "
                f"{contexts:,} contexts, past the limit of {MAX_CONTEXTS}; lower csi_delay"
            )
        if 2 * ages * contexts > MAX_STATES:
            raise InputError(
                f"the scenario is past the limit of {MAX_STATES:,} states; keep age_threshold "
                f"and dispersion_threshold under {MAX_STATES // (2 * contexts):,}"
            )

    @property
    def shape(self) -> Shape:
        """The shape of a policy: (capped ages, 2, contexts).

        A context is what the sensor knows of the channel. Up to a `csi_delay` of 1 it is a
        channel state. With a delay of k it is the state k slots ago, then the outcomes of the
        k - 1 slots since (0 idle, 1 lost, 2 delivered; oldest first), as one index in C order.
        """
        ages = max(self.age_threshold, self.dispersion_threshold) + 1
        return ages, 2, self.channel.states * 3 ** max(self.csi_delay - 1, 0)

    @classmethod
    def from_dict(cls, settings: Mapping[str, Any]) -> Self:
        """Build a scenario from the keys of a scenario file. Missing keys take their defaults."""
        names = [field.name for field in fields(cls)]
        for key in settings:
            if key in ("success", "transition", "correlation", "model"):
                raise InputError(f"{key} belongs to the channel; move it under [channel]")
            check_choice("scenario key", key, names)
        return cls(**settings)

    def to_dict(self) -> dict[str, Any]:
        """Return plain data that `from_dict` and JSON both take."""
        return asdict(self)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a scenario from a TOML file."""
        # Text that was pasted from a web page has no-break spaces, which TOML rejects.
        text = read_text(path).replace("\N{NO-BREAK SPACE}", " ")
        if not text.strip():
            raise InputError(f"{path} is empty; give it a [channel] table, or name a preset")
        try:
            return cls.from_dict(tomllib.loads(text))
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        except (ValueError, RecursionError) as error:
            raise InputError(f"{path} is not a scenario file in TOML: {error}") from None

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the scenario as a TOML file that `load` reads back equal."""
        settings = self.to_dict()
        del settings["channel"]
        lines = [f"{key} = {value}" for key, value in settings.items()]
        lines += ["", "[channel]", f"success = {list(self.channel.success)}", "transition = ["]
        lines += [f"    {list(row)}," for row in self.channel.transition]
        write_file(path, "\n".join([*lines, "]\n"]), overwrite=overwrite)


ScenarioLike = Scenario | Mapping[str, Any] | PathLike | None


def as_scenario(scenario: ScenarioLike) -> Scenario:
    """Return the scenario given as itself, a preset's name, a file's path, a dict or None.

    >>> as_scenario("tight-budget") == as_scenario({"budget": 0.3})
    True
    """
    if isinstance(scenario, Scenario):
        return scenario
    if scenario is None:
        return Scenario()
    if isinstance(scenario, Mapping):
        return Scenario.from_dict(scenario)
    if not isinstance(scenario, str | os.PathLike):
        raise InputError(
            "scenario must be a Scenario, a preset's name, a file's path or a dict, "
            f"not {type(scenario).__name__}"
        )
    path = Path(scenario)
    if isinstance(scenario, str) and (scenario in PRESETS or not (path.suffix or path.exists())):
        if scenario not in PRESETS and Path(f"{scenario}.toml").is_file():
            raise InputError(f"unknown preset {scenario!r}; did you mean the file {scenario}.toml?")
        return Scenario.from_dict(PRESETS[check_choice("preset", scenario, PRESETS)].settings)
    return Scenario.load(path)


def _check_channel(channel: object) -> Channel:
    if isinstance(channel, Channel):
        return channel
    if not isinstance(channel, Mapping):
        raise InputError("channel must be a Channel, or a table with success and transition")
    for field in fields(Scenario):
        if field.name in channel:
            raise InputError(f"{field.name} is not a channel key; move it above [channel]")
    return channel_from_table(channel)
