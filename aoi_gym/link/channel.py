"""A finite-state Markov channel.

The state moves by `transition[c][c']` once a slot, whatever the sensor does. A transmission in
state c is delivered with probability `success[c]`.
"""

import inspect
from collections.abc import Mapping, Sequence, Sized
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from aoi_gym.link import channel_models
from aoi_gym.link.limits import MAX_CHANNEL_STATES
from aoi_gym.support.checks import Floats, check_choice, check_probabilities
from aoi_gym.support.errors import InputError


@dataclass(frozen=True, init=False)
class Channel:
    """An irreducible Markov channel with n states.

    Args:
        transition: The probability of moving from state i to state j in a slot, at `[i][j]`. Shape
            (n, n). A row that misses 1 only by rounding to three decimals is rescaled.
        success: The probability that a transmission arrives in each state. Shape (n,). Zero and one
            are allowed.

    >>> typed = Channel(transition=[[0.95, 0.05], [0.05, 0.95]], success=[0.95, 0.2])
    >>> typed == Channel.gilbert_elliott(correlation=0.9, success=(0.95, 0.2))
    True
    >>> typed.stationary
    array([0.5, 0.5])
    """

    transition: tuple[tuple[float, ...], ...]
    success: tuple[float, ...]

    def __init__(self, transition: ArrayLike, success: ArrayLike) -> None:
        matrix = _check_transition(transition)
        chances = check_probabilities("success", success)
        if chances.shape != (len(matrix),):
            raise InputError(
                f"success has shape {chances.shape} but the channel has {len(matrix)} states; "
                "give a list with one probability for each state"
            )
        object.__setattr__(self, "transition", tuple(map(tuple, matrix.tolist())))
        object.__setattr__(self, "success", tuple(chances.tolist()))

    @property
    def states(self) -> int:
        """The number of channel states, n."""
        return len(self.success)

    @property
    def stationary(self) -> Floats:
        """The long-run share of slots in each state, shape (n,)."""
        # Eliminating states without subtraction (GTH) stays exact on very slow channels.
        matrix = np.array(self.transition)
        for k in range(self.states - 1, 0, -1):
            matrix[:k, k] /= matrix[k, :k].sum()
            matrix[:k, :k] += np.outer(matrix[:k, k], matrix[k, :k])
        weights = np.ones(self.states)
        for k in range(1, self.states):
            weights[k] = weights[:k] @ matrix[:k, k]
        return weights / float(weights.sum())

    @classmethod
    def gilbert_elliott(cls, *, correlation: float, success: Sequence[float]) -> Self:
        """Two equally likely states, good (0) and bad (1), with this lag-one correlation.

        Args:
            correlation: From -1 to below 1. A state stays with probability (1 + correlation) / 2.
            success: The probability that a transmission arrives in the good and in the bad state.
        """
        return cls(*channel_models.gilbert_elliott(correlation=correlation, success=success))

    @classmethod
    def netem(
        cls,
        *,
        p: float | str,
        r: float | str | None = None,
        bad_loss: float | str = 1.0,
        good_loss: float | str = 0.0,
    ) -> Self:
        """The channel of `tc netem loss gemodel p r 1-h 1-k`, with tc's defaults.

        Each value is a probability, or a percentage such as "5%". State 0 is good.

        netem's chain moves once a packet, and this one once a slot. The two agree only for a
        sender that transmits in every slot.

        Args:
            p: The chance of moving from good to bad.
            r: The chance of moving from bad to good. The default is 1 - p.
            bad_loss: tc's `1-h`, the loss in the bad state.
            good_loss: tc's `1-k`, the loss in the good state.

        >>> Channel.netem(p="1%", r="10%", bad_loss="70%", good_loss="0.1%")
        Channel(transition=((0.99, 0.01), (0.1, 0.9)), success=(0.999, 0.3))
        """
        return cls(*channel_models.netem(p=p, r=r, bad_loss=bad_loss, good_loss=good_loss))

    @classmethod
    def rayleigh(
        cls,
        *,
        mean_snr_db: float,
        doppler_hz: float,
        slot_seconds: float,
        states: int,
        packet_bits: int = 128,
    ) -> Self:
        """Slow Rayleigh fading, cut into equally likely SNR bands. State 0 is the deepest fade.

        Moves between neighbouring bands follow the level-crossing rates. A band's success is
        that of an uncoded BPSK packet of `packet_bits` bits, averaged over the band.

        Args:
            mean_snr_db: The mean signal-to-noise ratio (SNR), in decibels.
            doppler_hz: The greatest Doppler shift, which sets how fast the channel fades.
            slot_seconds: The length of a slot.
            states: The number of bands.
        """
        return cls(
            *channel_models.rayleigh(
                mean_snr_db=mean_snr_db,
                doppler_hz=doppler_hz,
                slot_seconds=slot_seconds,
                states=states,
                packet_bits=packet_bits,
            )
        )


def channel_from_table(table: Mapping[str, Any]) -> Channel:
    """Build the channel that the `[channel]` table of a scenario file describes."""
    values = dict(table)
    if "transition" in values and "correlation" in values:
        raise InputError("channel has both transition and correlation; keep one")
    model = values.pop("model", "gilbert_elliott" if "correlation" in values else None)
    build: Any = Channel
    if model is not None:
        build = channel_models.MODELS[check_choice("channel model", model, channel_models.MODELS)]
    parameters = inspect.signature(build).parameters
    for key in values:
        check_choice(
            "channel key", key, [*parameters, *([] if model else ["correlation", "model"])]
        )
    for name, parameter in parameters.items():
        if name not in values and parameter.default is parameter.empty:
            other = " or correlation" if name == "transition" else ""
            raise InputError(f"channel has no {name}; add {name}{other} to it")
    return Channel(**values) if model is None else Channel(*build(**values))


def _check_transition(transition: Any) -> Floats:
    if isinstance(transition, Sized) and getattr(transition, "shape", None) != ():
        size = len(transition)
        if size > MAX_CHANNEL_STATES:
            raise InputError(
                f"transition has {size:,} rows; use at most {MAX_CHANNEL_STATES} channel states"
            )
    matrix = check_probabilities("transition", transition)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise InputError(
            f"transition has shape {matrix.shape}; give a square matrix with a row for each state"
        )
    rounding = min(0.0005 * len(matrix), 0.005) + 1e-12
    for state, row in enumerate(matrix):
        total = row.sum()
        if abs(total - 1) > rounding:
            raise InputError(f"transition row {state} sums to {total:.6g}; make it sum to 1")
        # A row that is right already stays as it is, so that saving and loading changes nothing.
        if abs(total - 1) > 1e-14:
            row /= total
    reach = matrix + np.eye(len(matrix))
    for _ in range(len(matrix).bit_length()):
        reach = np.sign(reach) @ np.sign(reach)
    if not reach.all():
        source, target = np.argwhere(reach == 0)[0]
        raise InputError(
            f"transition is reducible: state {source} never reaches state {target}; "
            "add a path between them or drop the unreachable states"
        )
    return matrix
