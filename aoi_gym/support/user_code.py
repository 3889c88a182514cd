"""What the user names as `module:name`."""

import importlib
import inspect
import re
import sys
from pathlib import Path
from typing import Any

from aoi_gym.support.errors import InputError


def search_current_folder() -> None:
    """An installed command does not search the current folder, where the user's files are."""
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))


def import_named(name: str, what: str, example: str) -> Any:
    """Return the object, or None if its module has none of that name."""
    module, _, attribute = name.partition(":")
    search_current_folder()
    try:
        return getattr(importlib.import_module(module), attribute, None)
    except InputError as error:
        raise InputError(f"{name}: {error}") from error
    except Exception as error:
        own, _, inner = example.partition(":")
        fix = f"give module:name, such as {example} for {inner} in ./{own}.py"
        if module and not f"{module}.".startswith(f"{getattr(error, 'name', '')}."):
            fix = f"correct {module}"
        raise InputError(
            f"{what} {name!r} failed to import ({type(error).__name__}: {error}); {fix}"
        ) from error


def names_code(text: str) -> bool:
    """Return whether this is a `module:name`, and no file."""
    return bool(re.fullmatch(r"[\w.]+:\w+", text)) and not Path(text).exists()


def is_plain_function(value: Any) -> bool:
    """Return whether this can be called without arguments."""
    try:
        inspect.signature(value).bind()
    except (TypeError, ValueError):
        return False
    return True
