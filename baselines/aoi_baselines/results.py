"""What every score has and what every solution has, whatever the kind of problem."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Any, Protocol, cast, runtime_checkable

from typing_extensions import TypeVar

from aoi_gym.fleet.policies import TablePolicy
from aoi_gym.link.pacing import PacedPolicy
from aoi_gym.support.checks import Floats


@runtime_checkable
class ScoreProtocol(Protocol):
    """The fields of every score, of any kind of problem, exact or from play."""

    @property
    def penalty(self) -> float:
        """The policy's long-run mean penalty."""

    @property
    def costs(self) -> tuple[float, ...]:
        """Its mean costs, one for each budget. A fleet has none, as it cannot pass its capacity."""

    @property
    def optimum(self) -> float | None:
        """The least penalty within the budgets. None for a fleet that has only a bound."""

    @property
    def gap(self) -> float:
        """The penalty less the optimum, or else less the bound."""

    @property
    def relative_gap(self) -> float:
        """The gap, with any overspending charged, as a share of the optimum or the bound."""

    @property
    def feasible(self) -> bool:
        """Whether the policy keeps every budget, to rounding."""

    @property
    def exact(self) -> bool:
        """Whether the score is free of sampling noise."""

    @property
    def interval(self) -> tuple[float, float]:
        """The 95% interval of `relative_gap`. Its two ends are equal in an exact score."""


S = TypeVar("S", bound=ScoreProtocol, covariant=True, default=ScoreProtocol)


@runtime_checkable
class SolutionProtocol(Protocol):
    """The fields of every solution."""

    @property
    def bound(self) -> float:
        """No policy within the budgets does better than this."""

    @property
    def policy(self) -> Floats | PacedPolicy | TablePolicy:
        """The best policy that was found, in a form that `score` takes."""

    @property
    def multipliers(self) -> tuple[float, ...]:
        """The Lagrange multiplier of each budget, or of a fleet's capacity."""


def fields_of(score: ScoreProtocol) -> dict[str, Any]:
    """Return a score's stored fields, as plain data. Every score is a dataclass."""
    return asdict(cast(Any, score))


class _PointInterval:
    """The `interval` of an exact score.

    A property would do, but for the subclass that is an estimate and stores a field of that name.
    """

    def __get__(self, score: Any, owner: type) -> tuple[float, float]:
        if score is None:  # A dataclass would take what the class gives as the field's default.
            raise AttributeError("interval")
        return score.relative_gap, score.relative_gap


class ExactScore:
    """Gives a dataclass the `exact` and the `interval` of an exact score, and stores neither."""

    exact: bool = True

    if TYPE_CHECKING:

        @property
        def interval(self) -> tuple[float, float]:
            """`relative_gap` twice, since the score is exact."""

    else:
        interval = _PointInterval()
