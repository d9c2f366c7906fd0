"""The command line. Each command is a module here, and imports its work only when it runs."""

import atexit
import errno
import gc
import os
import signal
import sys
from importlib import import_module
from io import TextIOWrapper
from typing import Annotated

import typer

_COMMANDS = (
    "run",
    "batch",
    "tune",
    "study",
    "init",
    "replay",
    "calibrate",
    "train",
    "check",
    "aimsun",
    "report",
    "list",
)
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)

app = typer.Typer(
    help="Estimate queues from loops and probes, and run ramp meters and signals on the estimates.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _name in _COMMANDS:
    app.command(_name)(import_module(f"{__name__}.{_name}").command)


def _print_version(is_asked: bool) -> None:
    if is_asked:
        from importlib.metadata import version

        from spillback.networks.sumo.installation import SumoError, installation, sumo_version

        try:
            own = "" if installation().is_wheel else f" in {installation().programs}, over TraCI"
            sumo = sumo_version() + own
        except SumoError as error:
            sumo = f"with no SUMO to run.\n{error}"
        print(f"spillback {version('spillback')}, {sumo}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


def main() -> None:
    """Exit with 0 when done, 2 for bad input, and 1 for anything else."""
    # The matrices here are small, and threads would only fight the other jobs of a batch.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(50_000)  # at 700, collecting takes a quarter of the time spent on imports
    atexit.register(_skip_last_collection)
    if isinstance(sys.stdout, TextIOWrapper):  # a console's code page may lack a name's letters
        sys.stdout.reconfigure(errors="backslashreplace")
    # A cluster's scheduler ends a job with SIGTERM, which should keep as much as Ctrl-C does.
    on_terminate = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        app(prog_name="spillback")
    except Exception as error:
        from spillback.estimators.errors import InputError
        from spillback.networks.sumo.installation import SumoError

        if not isinstance(error, InputError | SumoError | OSError):
            raise
        print(f"Error: {_in_words(error)}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    finally:
        signal.signal(signal.SIGTERM, on_terminate)


def _skip_last_collection() -> None:
    """It only frees what is about to go anyway, but a user's libraries may count on it.

    Without it, PyTorch prints pages of warnings about leaks.
    """
    own_code = sys.modules.get("spillback.plugin.own_code")
    if not (own_code and own_code.is_in_use()):
        gc.freeze()


def _in_words(error: Exception) -> str:
    if not (isinstance(error, OSError) and error.strerror):
        return str(error)
    place = f"{error.filename}: " if error.filename else ""
    fix = " Make room, and try again." if error.errno in _NO_ROOM else ""
    return f"{place}{error.strerror}.{fix}"
