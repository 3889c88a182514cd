"""The module paths that stored files name, and where those modules are now.

Pickles, saved models and Minari datasets hold the path of each class in them. A path that is now
a folder (`aoi_baselines.evaluation`, `.scoring` and `.exports`) exports those classes itself.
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
    "aoi_baselines.chains": "long_run markov model sweeps",
    "aoi_baselines.evaluation": "law theory",
    "aoi_baselines.optimum": "frontiers lp solving weighted",
    "aoi_baselines.scoring": "losses",
    "aoi_baselines.sampling": "estimates replays rollouts simulation",
}
MOVED = {"aoi_gym.env": "aoi_gym.envs.single"} | {
    f"{folder.partition('.')[0]}.{name}": f"{folder}.{name}"
    for folder, names in _GROUPED.items()
    for name in names.split()
}


class _Redirect(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])


def redirect_moved_modules() -> None:
    """Make an import of each old path give the module itself, without loading any before then."""
    sys.meta_path.insert(0, _Redirect())
