"""The errors that a user can fix. The command line prints them as one line."""

from importlib.util import find_spec


class InputError(ValueError):
    """A value or a file is wrong. The message names the cause and the fix."""


class MissingExtraError(ImportError):
    """An optional dependency is not installed. The message gives the install command."""


def require_extra(extra: str, module: str) -> None:
    """Raise `MissingExtraError` unless `module`, which `extra` provides, is installed."""
    if find_spec(module) is None:
        raise MissingExtraError(
            f'this needs the "{extra}" extra: run pip install ".[{extra}]" in the aoi-gym checkout'
        )


class UnknownClassError(InputError):
    """A file is whole, but it names a class of the user's that has not been defined."""


class ChoicesError(InputError):
    """Its message lists what the user can choose from, on several lines, which are kept."""
