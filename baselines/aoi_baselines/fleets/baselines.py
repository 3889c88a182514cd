"""The named baselines of a fleet, under either kind of access."""

from aoi_baselines.fleets.priorities import BASELINES, FleetPolicy, scheduler
from aoi_baselines.fleets.random_access.aloha import best_aloha, best_threshold_aloha
from aoi_gym.fleet.fleet import Fleet, FleetLike, as_fleet
from aoi_gym.support.checks import check_choice, check_integer
from aoi_gym.support.errors import InputError

ALOHAS = {"aloha": best_aloha, "threshold-aloha": best_threshold_aloha}
_BY_AGE = ("max-weight", "max-age")
ALL_BASELINES = (*BASELINES, *ALOHAS)


def baseline_names(fleet: Fleet) -> tuple[str, ...]:
    """Return the baselines that a fleet takes."""
    if fleet.is_random:
        return (*ALOHAS, "round-robin")
    return tuple(name for name in BASELINES if not (fleet.has_mdps and name in _BY_AGE))


def fleet_baseline(fleet: FleetLike, name: str, *, seed: int = 0) -> FleetPolicy:
    """Return a baseline as a function from observations, (B, N, k), to priorities, (B, N).

    B is the size of a batch, and N the number of sensors. `fleet` is as for `solve_fleet`.

    | Name | A sensor's priority |
    | --- | --- |
    | "lagrangian" | What sending gains, by the relaxed problem's relative values |
    | "whittle" | Its Whittle index. A sensor that is not indexable is refused. |
    | "max-weight" | weight * success * z (z + 2), for the observed age z |
    | "max-age" | z, if it can send |
    | "round-robin" | Its turn. Each call is one slot. |
    | "random" | A fresh draw, from `seed` |

    A fleet with an MDP takes neither "max-weight" nor "max-age".
    Under random access the baselines are "aloha", "threshold-aloha" and "round-robin", which needs
    a shared clock. The first two are tables of transmit probabilities, and draw from `seed`.
    """
    fleet = as_fleet(fleet)
    seed, own = check_integer("seed", seed, 0), baseline_names(fleet)
    if check_choice("baseline", name, ALL_BASELINES if name in ALL_BASELINES else own) not in own:
        needs = "a scheduler" if fleet.is_random else 'a fleet with access="random"'
        needs = "links, which have an age" if fleet.has_mdps and name in _BY_AGE else needs
        raise InputError(f'the baseline "{name}" needs {needs}; use one of {", ".join(own)}')
    return (
        ALOHAS[name](fleet).tables(fleet, seed) if name in ALOHAS else scheduler(fleet, name, seed)
    )
