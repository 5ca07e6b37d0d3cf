"""The `stochastic` command: finds the subcommand, and turns errors into messages and exit statuses."""

import gc
import importlib
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress

import click

from stochastic.core.errors import StochasticError, StochasticWarning
from stochastic.core.values.words import printable

# Each lives in the module of its name, which is imported only when it is needed.
COMMANDS = (
    "run",
    "exact",
    "lifetime",
    "availability",
    "performance",
    "design",
    "fit",
    "study",
    "importance",
    "cuts",
    "sequences",
    "uncertainty",
    "circuit",
    "show",
    "examples",
    "devices",
    "selftest",
)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return importlib.import_module(f"stochastic.cli.commands.{cmd_name}").command if cmd_name in COMMANDS else None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package_name="stochastic-reliability")
def _group() -> None:
    """A stochastic-computing simulator for circuits and system reliability, on a GPU or the CPU."""


def _say(label: str, message: object) -> None:
    # A warning must not end the work just because the reader of a pipe has left.
    with suppress(BrokenPipeError):
        print(f"{label}: {printable(str(message))}", file=sys.stderr, flush=True)


def console() -> int:
    """The entry point of a process that runs one command."""
    # Imports and models make many lasting objects and few cycles, so collecting seldom is much quicker.
    gc.set_threshold(100_000)
    status = main()
    if "pyslang" not in sys.modules:  # which would print its frozen objects as leaks
        gc.freeze()  # and so is leaving them to the operating system
    return status


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):  # a name that the terminal can't encode must not be an error
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", StochasticWarning)
            warnings.showwarning = lambda message, *_: _say("warning", message)  # type: ignore[assignment,misc]
            return _group.main(arguments, "stochastic", standalone_mode=False) or 0
    except click.ClickException as error:
        error.show()
        return 2
    except StochasticError as error:
        _say("error", error)
        return 2
    except MemoryError:
        _say("error", "out of memory; use fewer times, replicates or threads, or a smaller model")
        return 2
    except (KeyboardInterrupt, click.Abort):
        print("interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
