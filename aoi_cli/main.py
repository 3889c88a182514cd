"""The entry point: the table of commands, and errors as one line.

Each command imports what it needs when it runs, so that `--help` stays instant.
"""

import io
import sys
import traceback
import warnings
from typing import Annotated, Any

import typer

import aoi_gym
from aoi_cli.commands import (
    bench,
    design,
    export,
    fit,
    frontier,
    paper,
    presets,
    replay,
    score,
    solve,
    train,
)
from aoi_cli.display import progress_notes, say
from aoi_gym.support.errors import ChoicesError, InputError, MissingExtraError
from aoi_gym.support.files import printable

app = typer.Typer(
    help="Train agents on age-of-information control, and score them against the exact optimum.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for module in (train, solve, score, frontier, bench, paper, fit, design, replay, export, presets):
    app.command(module.__name__.rpartition(".")[2])(module.run)


def _show_version(asked: bool) -> None:
    if asked:
        print(aoi_gym.__version__)
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_show_version)
    ] = False,
) -> None:
    pass


def _show_warning(message: object, *_: Any, **__: Any) -> None:
    say("warning", message)


def main(arguments: list[str] | None = None) -> None:
    """Run the command line. Exit with 2 on bad input, 1 on a failure and 130 on Ctrl-C."""
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")  # Its encoding may lack a user's letters.
    with warnings.catch_warnings(), progress_notes():
        warnings.showwarning = _show_warning
        try:
            code = app(arguments, prog_name="aoi-gym", standalone_mode=False)
        except ChoicesError as error:
            print(f"error: {printable(str(error))}", file=sys.stderr)
            code = 2
        except (InputError, MissingExtraError) as error:
            say("error", error)
            code = 2
        except OSError as error:
            say("error", f"{error.filename}: {error.strerror}" if error.filename else error)
            code = 1
        except Exception as error:
            # Typer's usage errors have no base class that is public in all its versions.
            if not hasattr(error, "format_message"):
                # A user's agent failed, or we did. Its text must not steer the terminal.
                print(printable(traceback.format_exc()), end="", file=sys.stderr)
                sys.exit(1)
            if "\n" in (message := error.format_message()):
                print(message, file=sys.stderr)
            else:
                say("error", f"{message.rstrip('.')}; see --help")
            code = 2
    sys.exit(code or 0)
