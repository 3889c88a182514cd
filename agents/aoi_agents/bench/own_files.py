"""The user's own modules that the agents import, which a cluster's workers lack."""

import dis
import io
import logging
import os
import pickle
import sys
import sysconfig
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, FunctionType, ModuleType

import cloudpickle

from aoi_agents.bench.plan import Job, main_script
from aoi_agents.runs.registry import bare_name

MAX_BYTES = 100_000_000
_OURS = {"aoi_gym", "aoi_baselines", "aoi_agents", "aoi_cli", "__main__"}


def pack_own_files(jobs: Iterable[Job]) -> bytes:
    """Return a zip of the modules that the jobs need, if they are the user's own and not installed.

    Imports are followed through the code, so one inside a function counts. A package goes whole or
    not at all, since one that lacked a file might give another result in silence.
    """
    # A module whose name is computed is found only if it has been imported already.
    waiting = {name for name in list(sys.modules) if Path(f"{name}.py").is_file()}
    for agent, pickled in {(job.agent, job.pickled) for job in jobs}:
        waiting |= _pickle_imports(pickled) if pickled else {bare_name(agent).rpartition(":")[0]}
    archive, seen = io.BytesIO(), set(_OURS)
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as files:
        while waiting := {name.partition(".")[0] for name in waiting} - seen:
            seen.add(module := waiting.pop())
            own = _files_of(module)
            is_compiled = any(path.suffix in (".so", ".pyd") for path in own.values())
            if is_compiled or sum(path.stat().st_size for path in own.values()) > MAX_BYTES:
                logging.getLogger(__name__).warning(
                    "warning: %s has compiled code or over %d MB, so it does not travel; install "
                    "it on the workers",
                    module,
                    MAX_BYTES // 10**6,
                )
                continue
            for name, path in own.items():
                files.writestr(name, content := path.read_bytes())
                if path.suffix == ".py":
                    with suppress(SyntaxError, ValueError):  # Importing it will say so.
                        waiting.update(_imports(compile(content, name, "exec")))
    return archive.getvalue()


def _files_of(module: str) -> dict[str, Path]:
    """Return the files of a top-level module if it is the user's own, by their place in the zip."""
    try:
        spec = find_spec(module) if module.isidentifier() else None
    except (ImportError, ValueError):
        return {}
    if spec is None:
        return {}
    if spec.submodule_search_locations is None:
        path = Path(spec.origin or "")
        return {path.name: path} if path.suffix == ".py" and _is_own(path) else {}
    return {
        f"{module}/{path.relative_to(folder).as_posix()}": path
        for folder in filter(_is_own, map(Path, spec.submodule_search_locations))
        for path in _files_under(folder, only_beside_code=not spec.origin)
    }


def _files_under(top: Path, *, only_beside_code: bool) -> Iterator[Path]:
    """Yield a package's files. One without an `__init__.py` may also hold heaps of results."""
    for folder, inner, names in os.walk(top, followlinks=True):
        above = {one.resolve() for one in (Path(folder), *Path(folder).parents)}
        inner[:] = (
            one
            for one in inner
            if not one.startswith((".", "__pycache__")) and Path(folder, one).resolve() not in above
        )
        if not only_beside_code or any(one.endswith(".py") for one in names):
            paths = (Path(folder, one) for one in names if not one.startswith("."))
            yield from filter(Path.is_file, paths)


def _is_own(path: Path) -> bool:
    homes = [Path.cwd(), *([script.parent] if (script := main_script()) else [])]
    homes += map(Path, os.environ.get("PYTHONPATH", "").split(os.pathsep))
    path = path.parent.resolve() / path.name
    is_installed = not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
    is_installed |= path.is_relative_to(Path(sysconfig.get_path("stdlib")).resolve())
    return not is_installed and any(path.is_relative_to(home.resolve()) for home in homes)


def _imports(code: CodeType) -> Iterator[str]:
    """Yield the names that the code may import, at any depth."""
    yield from (one.argval for one in dis.get_instructions(code) if one.opname == "IMPORT_NAME")
    imports_by_text = not {"import_module", "__import__"}.isdisjoint(code.co_names)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _imports(constant)
        elif imports_by_text and isinstance(constant, str):
            yield constant


def _pickle_imports(pickled: bytes) -> set[str]:
    """Return the modules that a pickled agent refers to, or that its code imports."""
    names = set[str]()

    class Spy(cloudpickle.Pickler):  # type: ignore[misc]
        def persistent_id(self, part: object) -> None:
            if isinstance(part, CodeType):
                names.update(_imports(part))
            elif isinstance(part, ModuleType):
                names.add(part.__name__)
            elif isinstance(part, FunctionType | type):
                package = getattr(part, "__globals__", {}).get("__package__")
                names.update(filter(None, (part.__module__, package)))

    Spy(io.BytesIO()).dump(pickle.loads(pickled))
    return names
