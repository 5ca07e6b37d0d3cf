"""Calls an analysis and reports its result: a table or JSON, and a CSV file or a plot if asked."""

import importlib
import json
import sys
from collections.abc import Callable
from typing import Any

import click

from stochastic.analysis.result import Result, Table
from stochastic.cli.files import check_plot_file, check_writable, write_csv, write_plot
from stochastic.cli.main import printable
from stochastic.cli.progress import progress_bar
from stochastic.engine.tally import Interrupted


def report(analysis: Callable[..., Any], *arguments: Any, plot_with: str = "", **options: Any) -> Any:
    """`options` are the command's; those left unset keep the function's defaults.

    `plot_with` names the drawing function as "module.function" under `stochastic.plots`.
    """
    as_json, csv_file, plot_file = (options.pop(name, None) for name in ("json", "csv", "plot"))
    # A mistyped file name is found before the work, not after it.
    inputs = [x for x in (*arguments, options.get("checkpoint")) if isinstance(x, str)]
    if csv_file is not None:
        check_writable(csv_file, inputs)
    if plot_file is not None:
        check_plot_file(plot_file, inputs)
    given = {name: value for name, value in options.items() if value is not None and value != ()}
    try:
        with progress_bar():
            result = analysis(*arguments, **given)
    except Interrupted as stop:
        if isinstance(stop.result, Result):
            print_result(stop.result, as_json)
        print("interrupted", file=sys.stderr)
        raise click.exceptions.Exit(130) from None
    print_result(result, as_json)
    if csv_file is not None:
        write_csv(csv_file, result._csv_rows())
    if plot_file is not None:
        module, function = plot_with.split(".")
        write_plot(plot_file, getattr(importlib.import_module(f"stochastic.plots.{module}"), function), result)
    return result


def print_result(result: Result, as_json: bool) -> None:
    if as_json:
        print(json.dumps(result.to_dict(), allow_nan=False), flush=True)
    elif source := getattr(result, "source", None):
        print(source, end="", flush=True)
    else:
        print("\n\n".join(map(_text, result._tables())), flush=True)


def _text(table: Table) -> str:
    """Columns padded to their width on a terminal. Nothing is wrapped or cut, so figures copy whole."""
    from tabulate import tabulate

    rows = [[printable(cell).replace("\n", " ") for cell in row] for row in (table.header, *table.rows) if row]
    lines = tabulate(rows, tablefmt="plain", disable_numparse=True, preserve_whitespace=True).splitlines()
    title = [printable(table.title)] if table.title else []
    if sys.stdout.isatty():
        title = [click.style(line, bold=True) for line in title]
        if table.header:
            lines[0] = click.style(lines[0], dim=True)
    return "\n".join([*title, *lines, *map(printable, table.notes)])
