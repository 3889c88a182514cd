"""The module paths and the names that stored files hold, and where those are now.

Pickles, saved models and Minari datasets hold the path of each class in them. A path that is now
a folder (`aoi_gym.traces.fitting`, `aoi_baselines.evaluation`, `.scoring` and `.exports`, and
`aoi_agents.runs`) exports those classes itself.
"""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

_GROUPED = {
    "aoi_gym.support": "checks errors files jit",
    "aoi_gym.link": "channel channel_models dynamics limits observations policy presets scenario",
    "aoi_gym.envs": "registration rendering vector",
    "aoi_gym.traces.slots": "counters",
    "aoi_gym.traces.fitting": "baum_welch",
    "aoi_baselines.chains": "long_run markov model sweeps",
    "aoi_baselines.evaluation": "law theory",
    "aoi_baselines.optimum": "frontiers lp solving weighted",
    "aoi_baselines.scoring": "losses",
    "aoi_baselines.sampling": "estimates replays rollouts simulation",
    "aoi_agents.inference": "posteriors rules",
    "aoi_agents.tasks": "fleet_task",
    "aoi_agents.runs": "registry",
    "aoi_agents.learners": "averaging",
    "aoi_agents.sb3.reading": "actions archives fleet_models records setups tables",
}
MOVED = {
    "aoi_gym.env": "aoi_gym.envs.single",
    "aoi_gym.traces.searching": "aoi_gym.traces.fitting.multistart",
    "aoi_baselines.fleets.truth": "aoi_baselines.fleet_scores",
    "aoi_baselines.sampling.evidence": "aoi_baselines.sampling.policy_design",
    "aoi_baselines.sampling.stacks": "aoi_baselines.sampling.env_rollouts",
    "aoi_agents.caution": "aoi_agents.budget",
    "aoi_agents.caution.guard": "aoi_agents.budget.backoff",
    "aoi_agents.caution.witness": "aoi_agents.budget.channel_statistics",
    "aoi_agents.counted": "aoi_agents.tasks.counting_wrappers",
    "aoi_agents.ledger": "aoi_agents.tasks.step_counter",
    "aoi_agents.task": "aoi_agents.tasks.link_task",
    "aoi_agents.units": "aoi_agents.learners.penalty_scale",
    "aoi_agents.views": "aoi_agents.tasks.observation_modes",
    "aoi_agents.sb3.primal_dual": "aoi_agents.learners.primal_dual",
} | {
    f"{folder.rpartition('.')[0]}.{name}": f"{folder}.{name}"
    for folder, names in _GROUPED.items()
    for name in names.split()
}
_RENAMED_CLASSES = {
    "Guard": "Backoff",
    "_Judge": "_RateTest",
    "Witness": "ChannelStatistics",
    "Watch": "StatisticsFeed",
    "Ledger": "StepCounter",
    "PenaltyUnit": "PenaltyScale",
    "Views": "ObservationModes",
}
_RENAMED_ATTRIBUTES = {
    "_ledger": "_counter",
    "_views": "_modes",
    "_watch": "_feed",
    "_witness": "_statistics",
    "_judge": "_test",
    "guard": "backoff",
    "modes": "used",
    "witness": "statistics",
}


class Renamed:
    """A base for the classes whose attributes have other names in older pickles."""

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update({_RENAMED_ATTRIBUTES.get(key, key): one for key, one in state.items()})


class _Redirect(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = new = importlib.import_module(MOVED[module.__name__])
        names = vars(new)
        names.update({old: names[now] for old, now in _RENAMED_CLASSES.items() if now in names})


def redirect_moved_modules() -> None:
    """Make an import of each old path give the module itself, without loading any before then."""
    sys.meta_path.insert(0, _Redirect())
