"""A scenario: the channel, what the receiver wants, and what the sensor may do."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, fields, replace
from functools import cached_property, lru_cache
from typing import Any, ClassVar, Self, cast

import numpy as np

from aoi_gym.link.channel import Channel, channel_from_table
from aoi_gym.link.family import LATEST_VERSION, drawn_seed, drawn_settings
from aoi_gym.link.limits import MAX_CONTEXTS, MAX_CSI_DELAY, MAX_RETRIES, MAX_STATES
from aoi_gym.link.penalties import Penalty, build_penalty, check_penalty, telling_ages
from aoi_gym.link.presets import PRESETS
from aoi_gym.link.sensors import arrivals, battery, history, retries
from aoi_gym.link.sensors.automaton import Sensor, SensorModel
from aoi_gym.problem import Problem, as_kind, class_of
from aoi_gym.support.checks import (
    Flags,
    Floats,
    check_choice,
    check_flag,
    check_integer,
    check_number,
)
from aoi_gym.support.errors import InputError, UnknownClassError
from aoi_gym.support.files import PathLike, write_file

Shape = tuple[int, int, int]
# A shape whose contexts are split further, as in `Scenario.axes`.
Axes = tuple[int, ...]

_ANY_KIND = (
    "use solve, score, train or bench, which take any kind, or solve_fleet and score_fleet; the "
    "other kinds' environments are AoIFleet-v0 and AoIMDP-v0"
)

_AS_TABLES = (
    "make it an MDP, which is stored without code, with ConstrainedMDP.from_scenario or "
    "ConstrainedMDP.from_step"
)
# No cap loses nothing for the penalty "age". This one is enough unless the budget is very small.
DEFAULT_AGE_CAP = 64
# The keys of a version 1 file. Later ones are written only where they differ from their defaults.
_FIRST_KEYS = ("channel", "age_threshold", "dispersion_threshold", "budget", "csi_delay")

_PAPER_CHANNEL = Channel.gilbert_elliott(correlation=0.9, success=(0.95, 0.2))


@dataclass(frozen=True, kw_only=True)
class Scenario(Problem):
    """One instance of the problem. The defaults are the paper's.

    Attributes:
        channel: The Markov channel.
        age_threshold: A slot violates if the latest update is older than this.
        dispersion_threshold: A slot violates if the last two updates are further apart than this.
        budget: The largest allowed long-run share of slots with a transmission.
        csi_delay: How many slots late the sensor sees the channel. ACKs are never late.
        penalty: What a slot costs: "violation", "age", or a list of costs by age, from age 1,
            whose last entry holds for all greater ages.
        age_power: The penalty "age" is the age to this power: 1, 2 or 3.
        age_cap: The ages that observations and policies tell apart. By default it is the least
            that loses nothing, but at least 64 for "age". The penalty itself is never capped.
        retries: How many times a lost packet is sent again, if the sensor goes on transmitting.
        retry_factor: Each failed attempt multiplies the next one's chance of a loss by this.
        hidden_states: The channel's states were inferred from a log, so no real sensor sees them.
            Solving or training as if one did gives a warning.
        hide_channel: The sensor sees its ACKs alone, as if `hide_channel=True` went to everything
            that takes this scenario. It still sees its packet and its charge.
        arrival_rate: The chance that a fresh packet arrives in a slot, and replaces any other.
        packet_life: The greatest age at which a waiting packet is kept.
        battery: The units of charge that the sensor can store. 0 is endless energy.
        harvest_rate: The chance that the battery gains a unit in a slot.
        send_cost: The units that a transmission takes.

    >>> Scenario(budget=0.3).shape
    (11, 2, 2)
    >>> Scenario(csi_delay=3).shape
    (11, 2, 18)
    >>> Scenario(penalty="age", retries=2, retry_factor=0.5).shape
    (64, 2, 6)
    >>> Scenario(arrival_rate=0.5, packet_life=1, battery=4).axes
    (11, 2, 2, 3, 5)
    """

    key, noun, presets = "scenario", "one link", PRESETS
    sensor_models: ClassVar[tuple[SensorModel, ...]] = (
        retries.MODEL,
        arrivals.MODEL,
        battery.MODEL,
    )

    channel: Channel = _PAPER_CHANNEL
    age_threshold: int = 10
    dispersion_threshold: int = 6
    budget: float = 0.4
    csi_delay: int = 0
    penalty: str | Sequence[float] = "violation"
    age_power: int = 1
    age_cap: int | None = None
    retries: int = 0
    retry_factor: float = 1.0
    hidden_states: bool = False
    hide_channel: bool = False
    arrival_rate: float = 1.0
    packet_life: int = 0
    battery: int = 0
    harvest_rate: float = 1.0
    send_cost: int = 1

    def __post_init__(self) -> None:
        checked = {
            "channel": _check_channel(self.channel),
            "age_threshold": check_integer("age_threshold", self.age_threshold),
            "dispersion_threshold": check_integer(
                "dispersion_threshold", self.dispersion_threshold
            ),
            "budget": check_number("budget", self.budget, "(0, 1]"),
            "csi_delay": check_integer("csi_delay", self.csi_delay, 0, MAX_CSI_DELAY),
            "penalty": check_penalty(self.penalty),
            "age_power": check_integer("age_power", self.age_power, 1, 3),
            "age_cap": None if self.age_cap is None else check_integer("age_cap", self.age_cap),
            "retries": check_integer("retries", self.retries, 0, MAX_RETRIES),
            "retry_factor": check_number("retry_factor", self.retry_factor, "[0, 1]"),
            "hidden_states": check_flag("hidden_states", self.hidden_states),
            "hide_channel": check_flag("hide_channel", self.hide_channel),
            "arrival_rate": check_number("arrival_rate", self.arrival_rate, "(0, 1]"),
            "packet_life": check_integer("packet_life", self.packet_life, 0, MAX_CONTEXTS - 2),
            "battery": check_integer("battery", self.battery, 0, MAX_CONTEXTS - 1),
            "harvest_rate": check_number("harvest_rate", self.harvest_rate, "(0, 1]"),
            "send_cost": check_integer("send_cost", self.send_cost),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        self._check_combination()
        self._check_size()

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        """A penalty table may be long, and a fleet may have thousands of one scenario."""
        return hash(tuple(getattr(self, field.name) for field in fields(self)))

    def __getstate__(self) -> dict[str, Any]:
        # Another process hashes text differently, and builds its own tables.
        derived = "_hash", "sensor", "memory"
        return {name: value for name, value in vars(self).items() if name not in derived}

    def _check_combination(self) -> None:
        if self.age_power != 1 and self.penalty != "age":
            raise InputError('age_power goes with penalty="age"; add that, or leave it out')
        if self.retries and self.csi_delay:
            raise InputError("retries cannot be combined with csi_delay; set one of them to 0")
        if self.retries and self.arrival_rate < 1:
            raise InputError("retries cannot be combined with arrival_rate; leave one of them out")
        if self.age_cap is not None and self.age_cap < self.least_cap:
            raise InputError(
                f"age_cap {self.age_cap} is too short to tell the thresholds apart; use "
                f"{self.least_cap} or more, or lower age_threshold and dispersion_threshold"
            )
        if self.penalty == "age" and not (any(self.channel.success) or self.sensor.rescue.any()):
            raise InputError(
                'this channel never delivers, so the penalty "age" is infinite under any policy; '
                "give a state a success above 0"
            )

    def _check_size(self) -> None:
        ages, contexts = self.shape[0], self.contexts
        if contexts > MAX_CONTEXTS:
            keys = [part.size_key for part in self.memory.parts]
            settings = " and ".join(f"{key} {getattr(self, key)}" for key in keys)
            raise InputError(
                f"{settings} on {self.channel.states} channel states gives {contexts:,} contexts, "
                f"past the limit of {MAX_CONTEXTS}; lower {' or '.join(keys)}"
            )
        sizes = {
            "age_threshold and dispersion_threshold": self.least_cap,
            "the length of the penalty table": self._telling_ages,
            "age_cap": ages,
        }
        for name, size in sizes.items():
            if 2 * size * contexts > MAX_STATES:
                raise InputError(
                    f"the scenario is past the limit of {MAX_STATES:,} states; keep {name} "
                    f"under {MAX_STATES // (2 * contexts):,}"
                )

    @property
    def least_cap(self) -> int:
        """The shortest `age_cap` at which a state still says whether it violates."""
        return max(self.age_threshold, self.dispersion_threshold + self.sensor.oldest_packet) + 1

    @property
    def _telling_ages(self) -> int:
        if isinstance(self.penalty, str):
            return DEFAULT_AGE_CAP if self.penalty == "age" else 1
        return telling_ages(self.penalty)

    @property
    def shape(self) -> Shape:
        """The shape of a policy: (capped ages, 2, contexts), where a blind sensor has fewer."""
        ages = self.age_cap or max(self.least_cap, self._telling_ages)
        return ages, 2, self.sensor.shown_size if self.hide_channel else self.contexts

    @property
    def axes(self) -> Axes:
        """`shape` with the packet and the charge split from the context, each on its own axis."""
        (ages, _, contexts), sensor = self.shape, self.sensor
        return ages, 2, contexts // sensor.shown_size, *(part.size for part in sensor.shown)

    @cached_property
    def sensor(self) -> Sensor:
        """What happens inside the sensor, as tables."""
        return self._sensor(0)

    @cached_property
    def memory(self) -> Sensor:
        """All of a context but its channel state: any recent outcomes, and then the sensor."""
        return self._sensor(self.csi_delay)

    @property
    def can_send(self) -> Flags:
        """Whether a transmission can happen in each context of a policy."""
        own = self.sensor.can_send[: self.sensor.shown_size]
        return np.tile(own, self.shape[2] // len(own))

    def without_sensor(self) -> Self:
        """Return the scenario of a sensor with a fresh packet in each slot, and nothing else."""
        keys = (key for model in self.sensor_models for key in model.known + model.unknown)
        return replace(self, **{key: getattr(type(self), key) for key in keys})

    def _sensor(self, csi_delay: int) -> Sensor:
        models = self.sensor_models
        values = [getattr(self, key) for model in models for key in model.known + model.unknown]
        return _build_sensor(csi_delay, models, *values)

    @property
    def contexts(self) -> int:
        """The number of contexts of a sensor that sees the channel.

        A context is what the sensor knows besides the age. Up to a `csi_delay` of 1 it is a
        channel state. With a delay of k it is the state k slots ago, then the outcomes of the
        k - 1 slots since (0 idle, 1 lost, 2 delivered; oldest first), as one index in C order.
        With `retries` it is the channel state, then the failed attempts of the packet in hand.
        After those come the waiting packet (0 for none, k + 1 at age k) and the charge.
        """
        return self.channel.states * self.memory.size

    @property
    def slot_penalty(self) -> Penalty:
        """The penalty, in the one form that environments and solvers use."""
        penalty = self.penalty if isinstance(self.penalty, str) else tuple(self.penalty)
        return build_penalty(penalty, self.age_power, self.age_threshold)

    @property
    def attempt_success(self) -> Floats:
        """The success of an attempt after r failed ones in each state, shape (retries + 1, n)."""
        return self.sensor.success(self.channel.success)[:: self.sensor.shown_size]

    @property
    def links(self) -> tuple[Self]:
        """Itself alone."""
        return (self,)

    def blind(self) -> Self:
        """Return the scenario with its channel hidden."""
        return self if self.hide_channel else replace(self, hide_channel=True)

    def count_sizes(self) -> tuple[Sequence[int], int]:
        """See `Problem`."""
        return [4 * self.contexts], self.shape[0]

    @classmethod
    def named(cls, name: str) -> Problem | None:
        """Return the preset or the drawn link of this name, if there is one."""
        return super().named(name) if (seed := drawn_seed(name)) is None else random_scenario(seed)

    @classmethod
    def from_dict(cls, settings: Mapping[str, Any]) -> Self:
        """Build a scenario from the keys of a scenario file. Missing keys take their defaults."""
        if "class" in settings:
            own = {key: one for key, one in settings.items() if key != "class"}
            own = {key: tuple(one) if isinstance(one, list) else one for key, one in own.items()}
            return cast(Self, _subclass_named(settings["class"]).from_dict(own))
        names = [field.name for field in fields(cls)]
        if (kind := class_of(settings)) is not Scenario:
            raise InputError(f"this takes one link, not {kind.noun}; {_ANY_KIND}")
        for key in settings:
            if key in ("success", "transition", "correlation", "model"):
                raise InputError(f"{key} belongs to the channel; move it under [channel]")
            check_choice("scenario key", key, names)
        return cls(**settings)

    def to_dict(self) -> dict[str, Any]:
        """Return plain data that `from_dict` and JSON both take."""
        settings = {
            name: value
            for name, value in asdict(self).items()
            if name in _FIRST_KEYS or value != getattr(type(self), name, None)
        }
        if type(self) is Scenario:
            return settings
        # The keys alone would come back as a plain link, with another optimum.
        settings = {"class": _class_name(type(self)), **settings}
        with suppress(TypeError, ValueError):
            if Scenario.from_dict(json.loads(json.dumps(settings))) == self:
                return settings
        raise InputError(
            f"this {type(self).__name__} cannot be stored whole, since a field is no plain value, "
            f"or its class was defined again; {_AS_TABLES}"
        )

    @property
    def format_version(self) -> int:
        """See `Problem`."""
        return 3 if type(self) is Scenario else 4

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a scenario from a TOML file."""
        return super().load(path)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the scenario as a TOML file that `load` reads back equal."""
        write_file(path, to_toml(self.to_dict()), overwrite=overwrite)


def to_toml(settings: Mapping[str, Any], prefix: str = "") -> str:
    """Return a scenario's `to_dict` as TOML. `prefix` goes before the name of its channel table."""
    lines = [f"{key} = {json.dumps(value)}" for key, value in settings.items() if key != "channel"]
    if channel := settings.get("channel"):
        lines += ["", f"[{prefix}channel]", f"success = {list(channel['success'])}"]
        lines += ["transition = [", *(f"    {list(row)}," for row in channel["transition"]), "]"]
    return "\n".join([*lines, ""])


ScenarioLike = Scenario | Mapping[str, Any] | PathLike | None


def as_scenario(scenario: ScenarioLike | Problem, *, hide_channel: bool = False) -> Scenario:
    """Return the scenario given as itself, a preset's name, a file's path, a dict or None.

    With `hide_channel` it is that scenario's blind form.

    >>> as_scenario("tight-budget") == as_scenario({"budget": 0.3})
    True
    """
    link = as_kind(scenario, Scenario, _ANY_KIND)
    return link.blind() if hide_channel else link


def random_scenario(seed: int, *, version: int = 1) -> Scenario:
    """Draw a link that is neither trivial nor hopeless, from a family that never changes.

    The channel's size and memory, the thresholds, the budget, the penalty and the sensor model all
    vary. The name "drawn-v1-7" stands for `random_scenario(7)` wherever a preset's name does.

    Args:
        seed: Any whole number from 0 up. It gives the same link on every machine and release.
        version: The version of the family. There is only 1 so far.

    >>> random_scenario(7) == as_scenario("drawn-v1-7")
    True
    """
    check_integer("version", version, 1, LATEST_VERSION)
    return Scenario.from_dict(drawn_settings(check_integer("seed", seed, 0)))


def _class_name(kind: type) -> str:
    """A benchmark's worker knows the main script by another name."""
    return f"{kind.__module__.replace('__mp_main__', '__main__')}:{kind.__qualname__}"


def _subclass_named(name: object) -> type[Scenario]:
    """Find a subclass among those that are defined already, so that a file runs no code."""
    kinds = [Scenario]
    for kind in kinds:
        kinds += kind.__subclasses__()
    for kind in reversed(kinds):
        if _class_name(kind) == name:
            return kind
    raise UnknownClassError(
        f"the scenario is a {name!r}, a subclass of Scenario that is not defined here; import its "
        f"module first, or {_AS_TABLES}"
    )


def _check_channel(channel: object) -> Channel:
    if isinstance(channel, Channel):
        return channel
    if not isinstance(channel, Mapping):
        raise InputError("channel must be a Channel, or a table with success and transition")
    for field in fields(Scenario):
        if field.name in channel:
            raise InputError(f"{field.name} is not a channel key; move it above [channel]")
    return channel_from_table(channel)


@lru_cache(maxsize=256)
def _build_sensor(csi_delay: int, models: tuple[SensorModel, ...], *values: Any) -> Sensor:
    keys = [key for model in models for key in model.known + model.unknown]
    given = dict(zip(keys, values, strict=True))
    parts = (one.build(**{key: given[key] for key in one.known + one.unknown}) for one in models)
    return Sensor([part for part in (history.build(csi_delay), *parts) if part])
