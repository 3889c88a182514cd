"""The module paths and the names that stored files hold, and where those are now.

Pickles, saved models and Minari datasets hold the path of each class in them. A path that is now
a folder (`aoi_gym.traces.fitting`, `aoi_baselines.evaluation` and `aoi_agents.runs`) exports those
classes itself.
"""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

# By each module's place, the places that it had. A * stands for each of the names.
_PLACES = {
    "aoi_gym": {
        ("support.*", "checks errors files jit"): "*",
        ("link.*", "channel channel_models dynamics limits observations policy"): "*",
        ("link.*", "presets scenario"): "*",
        ("envs.*", "registration rendering vector"): "*",
        ("envs.*", "single"): "env",
        ("traces.slots.*", "counters"): "traces.*",
        ("traces.fitting.*", "baum_welch"): "traces.*",
        ("traces.fitting.*", "multistart"): "traces.searching",
    },
    "aoi_baselines": {
        ("links.chains.*", "long_run model sweeps tails"): "* chains.*",
        ("links.evaluation.*", "law theory metrics"): "* evaluation.*",
        ("links.optimum.*", "frontiers lp solving weighted"): "* optimum.*",
        ("links.optimum.*", "beliefs blind paced solutions"): "optimum.*",
        ("links.*", "chains evaluation optimum"): "*",
        ("links.*", "estimates rollouts simulation"): "* sampling.*",
        ("links.*", "exports"): "* exports.models",
        ("links.*", "losses"): "* scoring.*",
        ("links.*", "scores"): "scoring scoring.*",
        ("links.play.*", "checks tables"): "play.*",
        ("links.play.*", "scores"): "play.links",
        ("fleets.*", "random_access"): "*",
        ("fleets.*", "baselines"): "fleet_*",
        ("fleets.*", "scores"): "fleet_* fleets.truth",
        ("fleets.random_access.*", "aloha"): "random_access.*",
        ("*", "play"): "sampling",
        ("play.*", "env_adapters"): "sampling.*",
        ("play.*", "env_rollouts"): "sampling.* sampling.stacks",
        ("play.*", "scores"): "play_*",
        ("devices.*", "replays"): "* sampling.*",
        ("devices.*", "policy_design"): "sampling.* sampling.evidence",
        ("devices.*", "firmware"): "exports.*",
        ("devices.*", "worst_rate"): "evaluation.*",
    },
    "aoi_agents": {
        ("inference.*", "posteriors rules"): "*",
        ("*", "budget"): "caution",
        ("budget.*", "backoff"): "caution.guard",
        ("budget.*", "channel_statistics"): "caution.witness",
        ("tasks.*", "fleet_task"): "*",
        ("tasks.*", "counting_wrappers"): "counted",
        ("tasks.*", "step_counter"): "ledger",
        ("tasks.*", "link_task"): "task",
        ("tasks.*", "observation_modes"): "views",
        ("runs.*", "registry"): "*",
        ("learners.*", "averaging"): "*",
        ("learners.*", "penalty_scale"): "units",
        ("learners.*", "primal_dual"): "sb3.*",
        ("sb3.reading.*", "actions archives fleet_models records setups tables"): "sb3.*",
    },
}
MOVED = {
    f"{package}.{old}".replace("*", name): f"{package}.{new}".replace("*", name)
    for package, places in _PLACES.items()
    for (new, names), olds in places.items()
    for name in names.split()
    for old in olds.split()
} | {"aoi_agents.sb3.shared_play": "aoi_gym.envs.recorder"}
_RENAMED_CLASSES = {
    "_SharedRecorder": "Recorder",
    "Guard": "Backoff",
    "_Judge": "_RateTest",
    "Witness": "ChannelStatistics",
    "Watch": "StatisticsFeed",
    "Ledger": "StepCounter",
    "PenaltyUnit": "PenaltyScale",
    "Views": "ObservationModes",
}
# A pickle names a function by its module too, and these are now the verbs of every kind.
_VERBS = {"solve": "solve_quietly", "score": "score_metrics", "to_toy_text": "to_prism"}
_RENAMED_ATTRIBUTES = {
    "_ledger": "_counter",
    "_views": "_modes",
    "_watch": "_feed",
    "_witness": "_statistics",
    "_judge": "_test",
    "_transmissions": "_costs",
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
        if any(old.startswith(f"{module.__name__}.") for old in MOVED):
            names.setdefault("__path__", [])  # It was a folder, and the old paths lead through it.
        names.update({old: names[now] for old, now in _RENAMED_CLASSES.items() if now in names})
        for verb in (verb for verb, neighbour in _VERBS.items() if neighbour in names):
            names.setdefault(verb, getattr(importlib.import_module("aoi_baselines"), verb))


def redirect_moved_modules() -> None:
    """Make an import of each old path give the module itself, without loading any before then."""
    sys.meta_path.insert(0, _Redirect())
