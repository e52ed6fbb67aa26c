"""The `d2d-gym` command."""

import sys
from importlib import metadata
from pathlib import Path
from typing import Annotated

import typer

from d2d_gym.checks import InputError
from d2d_gym.cli.evaluate import evaluate
from d2d_gym.cli.leaderboard import leaderboard
from d2d_gym.cli.reproduce import reproduce
from d2d_gym.cli.show import show
from d2d_gym.versions import __version__


def main(arguments: list[str] | None = None) -> None:
    sys.path.append(str(Path.cwd()))  # for module:function; last, so that it shadows nothing
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_root)
    for entry in metadata.entry_points(group="d2d_gym.commands"):
        app.command(entry.name)(entry.load())
    for command in (evaluate, leaderboard, reproduce, show):
        app.command()(command)
    try:
        app(arguments, prog_name="d2d-gym")
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        if error.filename is None:
            raise
        print(
            f"Error: cannot use {error.filename}: {error.strerror}. Check the path.",
            file=sys.stderr,
        )
        sys.exit(2)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"d2d-gym {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version")
    ] = False,
) -> None:
    """Train and compare policies that give uplink subchannels to device-to-device pairs."""
