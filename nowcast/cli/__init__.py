"""The command line: takes arguments, calls a job, and prints its report.

Each command imports its job late, so that `--help` is quick. Read `commands.py` first.
"""

import gc
import os
import signal
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from nowcast.cli import backtest, commands, fetch, init
from nowcast.cli.printing import ensure_streams
from nowcast.version import __version__

COMMANDS: dict[str, Callable[..., None]] = {
    "init": init.command,
    "fetch": fetch.command,
    "check": commands.check,
    "select": commands.select,
    "fit": commands.fit,
    "news": commands.news,
    "next": commands.next_releases,
    "run": commands.run,
    "backtest": backtest.command,
    "report": commands.report,
    "export": commands.export,
    "schema": commands.schema,
}
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"nowcast {__version__}")
        raise typer.Exit


@app.callback()
def _describe(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Nowcast GDP with dynamic factor models, and explain why the estimate moved.

    Most commands read a spec, which is a YAML file that names the data and the model. `nowcast init` writes an example,
    and `nowcast COMMAND --help` lists a command's options.
    """


for _name, _command in COMMANDS.items():
    app.command(_name)(_command)


def main() -> None:
    ensure_streams()
    for variable in _THREAD_VARIABLES:  # small matrices run faster on one thread
        os.environ.setdefault(variable, "1")
    # Process 1 of a container ignores a signal that it does not handle. Exiting also clears partial folders.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    gc.set_threshold(200_000, 20, 20)  # importing makes many objects and little garbage
    try:
        app(prog_name="nowcast")
    finally:
        gc.freeze()  # spares the collection at exit
