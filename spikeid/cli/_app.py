"""The list of commands, and how any of them ends."""

import os
import signal
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from spikeid._version import __version__
from spikeid.cli._batch import batch
from spikeid.cli._benchmark import benchmark
from spikeid.cli._changes import compare, plasticity
from spikeid.cli._console import printable
from spikeid.cli._convert import convert
from spikeid.cli._demo import demo
from spikeid.cli._export import export
from spikeid.cli._fit import fit
from spikeid.cli._info import info
from spikeid.cli._predict import predict
from spikeid.cli._simulate import simulate
from spikeid.cli._validate import validate
from spikeid.exceptions import SpikeIdError

_USER_ERROR = 2

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (
    info,
    fit,
    batch,
    plasticity,
    compare,
    predict,
    validate,
    simulate,
    benchmark,
    convert,
    export,
    demo,
):
    app.command()(command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"spikeid {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Find who drives whom in recorded spike trains. Start with: spikeid demo"""


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line, and exit."""
    # As an exception, termination cleans up its drafts just as Ctrl-C does.
    previous = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    words = list(sys.argv[1:] if arguments is None else arguments)
    try:
        app(words, prog_name="spikeid", obj=words)
    except SpikeIdError as error:
        print(f"Error: {printable(str(error))}", file=sys.stderr)
        sys.exit(_USER_ERROR)
    except BrokenPipeError:  # A reader such as `head` has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    finally:
        signal.signal(signal.SIGTERM, previous)
