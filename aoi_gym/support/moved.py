"""How a module path that a stored file holds leads to the module's place of today.

Pickles, saved models and Minari datasets hold the path of each class in them. Each package lists
its own old paths in its `old_paths.py`. A path that is now a folder (`aoi_gym.traces.fitting`,
`aoi_baselines.evaluation` and `aoi_agents.runs`) exports those classes itself.
"""

import importlib
import importlib.util
import sys
from collections.abc import Mapping
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

# The path of today, by each old path.
MOVED: dict[str, str] = {}
# The name of today, by each old name of a class.
RENAMED_CLASSES: dict[str, str] = {}
# By a module's path of today, what an old path must offer although it has left that module.
DEPARTED: dict[str, dict[str, object]] = {}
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


def redirect(package: str, places: Mapping[tuple[str, str], str]) -> None:
    """Make an import of each old path give the module itself, without loading any before then.

    Args:
        places: By a place and the names of some modules in it, the places that they had. A * stands
            for each of the names.
    """
    for (new, names), olds in places.items():
        for name in names.split():
            for old in olds.split():
                MOVED[f"{package}.{old}".replace("*", name)] = f"{package}.{new}".replace("*", name)
    if _REDIRECT not in sys.meta_path:
        sys.meta_path.insert(0, _REDIRECT)


def _new_path(path: str) -> str | None:
    """Return where a module is now. One that is not listed went with its folder, if that moved."""
    if path in MOVED:
        return MOVED[path]
    folder, _, name = path.rpartition(".")
    new_folder = _new_path(folder) if folder else None
    return new_folder and f"{new_folder}.{name}"


class _Redirect(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        new_path = _new_path(name)
        if new_path is None or importlib.util.find_spec(new_path) is None:
            return None
        return ModuleSpec(name, self, loader_state=new_path)

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ is not None
        old_path, new_path = module.__name__, module.__spec__.loader_state
        sys.modules[old_path] = importlib.import_module(new_path)
        names = vars(sys.modules[old_path])
        if any(path.startswith(f"{old_path}.") for path in MOVED):
            names.setdefault("__path__", [])  # It was a folder, and the old paths lead through it.
        names.update({old: names[new] for old, new in RENAMED_CLASSES.items() if new in names})
        names.update(DEPARTED.get(new_path, {}))


_REDIRECT = _Redirect()
