"""Calls an analysis and reports its result: a table or JSON, and a CSV file or a plot if asked."""

import json
import os
import shutil
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import click

import stochastic
from stochastic.cli.files import check_plot_file, check_writable, write_csv, write_plot
from stochastic.cli.progress import progress_bar
from stochastic.core.engine.tally import Interrupted
from stochastic.core.errors import InputError
from stochastic.core.results.result import Result


def report(analysis: Callable[..., Any], *arguments: Any, plot_with: str = "", **options: Any) -> Any:
    """`options` are the command's; those left unset keep the function's defaults.

    `plot_with` is the public name of the drawing function, which is imported only if a plot is asked for.
    """
    as_json, csv_file, plot_file = (options.pop(name, None) for name in ("json", "csv", "plot"))
    # A mistyped file name is found before the work, not after it.
    inputs = [x for x in (*arguments, options.get("checkpoint"), options.get("demand")) if isinstance(x, str)]
    _each((csv_file, partial(check_writable, inputs=inputs)), (plot_file, partial(check_plot_file, inputs=inputs)))
    given = {name: value for name, value in options.items() if value is not None and value != ()}
    try:
        with progress_bar():
            result = analysis(*arguments, **given)
    except Interrupted as stop:
        if isinstance(stop.result, Result):
            _print(stop.result, as_json)
        print("interrupted", file=sys.stderr)
        raise click.exceptions.Exit(130) from None
    # Files come first, since printing ends the command if the reader of a pipe has left. But a file that can't
    # be written must not cost the printed result.
    try:
        with progress_bar():
            _save(result, csv_file, plot_file, plot_with)
    except BaseException:
        with suppress(BrokenPipeError):
            _print(result, as_json)
        raise
    _print(result, as_json)
    return result


def _save(result: Result, csv_file: str | None, plot_file: str | None, plot_with: str) -> None:
    _each(
        (csv_file, lambda file: write_csv(file, result._csv_rows())),
        (plot_file, lambda file: _draw(result, file, plot_with)),
    )


def _each(*steps: tuple[str | None, Callable[[str], None]]) -> None:
    """Takes the step for each file that was asked for. One that fails stops no other, and the error names all."""
    problems = []
    for file, step in steps:
        try:
            if file is not None:
                step(file)
        except InputError as error:
            problems.append(str(error))
    if problems:
        raise InputError("\n".join(problems))


def _draw(result: Result, file: str, plot_with: str) -> None:
    write_plot(file, getattr(stochastic, plot_with), result)


def _print(result: Result, as_json: bool) -> None:
    if as_json:
        print(json.dumps(result.to_dict(), allow_nan=False), flush=True)
    elif sys.stdout.isatty():
        print(result._text(shutil.get_terminal_size().columns, styled="NO_COLOR" not in os.environ), flush=True)
    else:
        print(result, flush=True)
