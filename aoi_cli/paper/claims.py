"""Every number that the paper's abstract and results quote, beside our value.

A number agrees if ours, rounded to the printed digits, is the printed one. There is no tolerance.
"""

from collections.abc import Iterator
from typing import NamedTuple

from aoi_baselines import Metrics
from aoi_cli.display import BASELINES
from aoi_cli.paper.experiments import BUDGETS, RELIABILITIES, always_transmit, controlled
from aoi_gym.link.labels import transmit_ages

# violation, age_violation, mean_age, mean_dispersion
_PRINTED_TABLE = {
    "uniform": ("0.365", "0.175", "6.096", "5.298"),
    "throughput": ("0.363", "0.328", "11.632", "2.637"),
    "aoi_only": ("0.282", "0.05", "4.218", "6.321"),
    "aoi_first": ("0.276", "0.05", "4.218", "6.288"),
    "joint": ("0.177", "0.079", "4.57", "5.285"),
}


class Claim(NamedTuple):
    """A printed value and ours. `tie` marks one that differs among equally optimal policies."""

    where: str
    what: str
    printed: str
    ours: float | str
    tie: bool = False

    def shown(self, extra_digits: int = 0) -> str:
        """Our value in the printed form."""
        if isinstance(self.ours, str):
            return self.ours
        digits = len(self.printed.rstrip("%").partition(".")[2]) + extra_digits
        return f"{self.ours:.{digits}{'%' if self.printed.endswith('%') else 'f'}}"

    @property
    def agrees(self) -> bool:
        """Whether ours rounds to the printed value."""
        return self.shown() == self.printed


def claims() -> list[Claim]:
    """Compute them all, in the paper's order."""
    return [*_abstract(), *_memory(), *_table(), *_budget(), *_controller()]


def _metrics(objective: str, budget: float = 0.4, correlation: float = 0.9) -> Metrics:
    return controlled(objective, budget, correlation)[2]


def _against_aoi_only(where: str) -> Iterator[Claim]:
    joint, only = _metrics("joint"), _metrics("aoi_only")
    yield Claim(
        where, "violation cut, from AoI-only", "37.3%", 1 - joint.violation / only.violation
    )
    yield Claim(where, "mean age rise, from AoI-only", "8.3%", joint.mean_age / only.mean_age - 1)


def _abstract() -> Iterator[Claim]:
    return _against_aoi_only("abstract")


def _memory() -> Iterator[Claim]:
    printed = (
        ("4.20", "3.36", "1.36", "61.6%", "11.5%"),
        ("2.30", "2.24", "0.24", "77.8%", "3.1%"),
    )
    for success, (age, dispersion, term, within, error) in zip(RELIABILITIES, printed, strict=True):
        row, where = always_transmit(success, 0.0), f"p={success}, rho=0"
        yield Claim(where, "throughput", "0.5", row["throughput"])
        yield Claim(where, "mean interval", "2", 1 / row["throughput"])
        yield Claim(where, "mean age", "2", row["mean_age"])
        yield Claim(where, "mean dispersion", "2", row["mean_dispersion"])
        yield Claim(where, "violation", "0.15", row["violation"])
        yield Claim(where, "within both thresholds", "84.8%", 1 - row["violation"])
        row, where = always_transmit(success, 0.9), f"p={success}, rho=0.9"
        yield Claim(where, "mean age", age, row["mean_age"])
        yield Claim(where, "mean dispersion", dispersion, row["mean_dispersion"])
        yield Claim(where, "memory term", term, row["mean_dispersion"] - 1 / row["throughput"])
        yield Claim(where, "within both thresholds", within, 1 - row["violation"])
        yield Claim(where, "product-of-marginals error", error, row["product_error"])


def _table() -> Iterator[Claim]:
    columns = ("violation", "age_violation", "mean_age", "mean_dispersion")
    for objective, row in _PRINTED_TABLE.items():
        for column, printed in zip(columns, row, strict=True):
            what = f"{BASELINES[objective]}: {column.replace('_', ' ')}"
            yield Claim("table", what, printed, getattr(_metrics(objective), column))
    where = "R=0.4"
    for objective, printed in (("joint", "82.3%"), ("aoi_only", "71.8%"), ("aoi_first", "72.4%")):
        what = f"{BASELINES[objective]}: within both thresholds"
        yield Claim(where, what, printed, 1 - _metrics(objective).violation)
    yield from _against_aoi_only(where)
    joint, only, first = map(_metrics, ("joint", "aoi_only", "aoi_first"))
    yield Claim(
        where, "violation cut, from AoI-first", "36%", 1 - joint.violation / first.violation
    )
    before, after = (one.violation - one.age_violation for one in (only, joint))
    yield Claim(where, "AoI-only: dispersion-only violation", "0.232", before)
    yield Claim(where, "optimum: dispersion-only violation", "0.098", after)
    yield Claim(where, "dispersion-only violation cut", "57.8%", 1 - after / before)
    cut = 1 - joint.mean_dispersion / only.mean_dispersion
    yield Claim(where, "mean dispersion cut, from AoI-only", "16.4%", cut)


def _budget() -> Iterator[Claim]:
    for objective in ("aoi_only", "aoi_first"):
        certain = [r for r in BUDGETS if _metrics(objective, r).dispersion_violation > 1 - 1e-9]
        what = f"{BASELINES[objective]}: always too dispersed up to R"
        yield Claim("R in steps of 0.025", what, "0.275", max(certain))
    for objective, (violation, age, dispersion) in (
        ("aoi_only", ("1", "7.06", "11.57")),
        ("joint", ("0.319", "11.30", "5.12")),
    ):
        name, metrics = BASELINES[objective], _metrics(objective, 0.2)
        yield Claim("R=0.2", f"{name}: violation", violation, metrics.violation)
        yield Claim("R=0.2", f"{name}: mean age", age, metrics.mean_age, tie=True)
        yield Claim("R=0.2", f"{name}: mean dispersion", dispersion, metrics.mean_dispersion, True)


def _controller() -> Iterator[Claim]:
    for budget, correlation, printed in (
        (0.3, 0.0, ("0.026", "0.055")),
        (0.3, 0.96, ("0.287", "0.940")),
        (0.5, 0.96, ("0.168", "0.204")),
    ):
        for objective, value in zip(("joint", "aoi_first"), printed, strict=True):
            where, what = f"R={budget}, rho={correlation:g}", f"{BASELINES[objective]}: violation"
            yield Claim(where, what, value, _metrics(objective, budget, correlation).violation)
    where = "R=0.3, rho=0.96"
    joint, first = _metrics("joint", 0.3, 0.96), _metrics("aoi_first", 0.3, 0.96)
    yield Claim(
        where, "violation cut, from AoI-first", "69.5%", 1 - joint.violation / first.violation
    )
    yield Claim(where, "AoI-first: dispersion violation", "0.929", first.dispersion_violation)
    yield Claim(where, "optimum: dispersion violation", "0.220", joint.dispersion_violation, True)

    policy = controlled("joint")[1]
    for b, c, ages in ((1, 0, "1+"), (1, 1, "1+"), (0, 0, "5+"), (0, 1, "5-6, 10+")):
        what = f"ages that transmit, b={b}, {('good', 'bad')[c]} state"
        yield Claim("optimal policy", what, ages, transmit_ages(policy[:, b, c]))
