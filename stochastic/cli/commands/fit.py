"""The options of `stochastic fit`."""

import click

from stochastic.cli.options import command_for, option
from stochastic.reliability.analysis.fit.fit import fit

command = command_for(
    fit,
    """Estimate a rate, or a Weibull or lognormal life, from field data.

    DATA is a CSV file with a row for each system: its `time`, the state of each component at failure, or both.
    A `censored`, `failed` or `status` column marks systems that still work, and `count` gives a row's quantity.
    """,
    click.Argument(["model"]),
    click.Argument(["data"]),
    option("--dist", "weibull|lognormal", "Fit this life to a model of one component. Default: a constant rate."),
    option("--time-column", "NAME", "The column of the times. Default: found by its heading, as are the others."),
    option("--status-column", "NAME", "The column that tells failures from survivors; 'none' if all failed."),
    option("--failed-value", "V", "The status of a failure; any other marks a survivor. Repeatable.", multiple=True),
    option("--count-column", "NAME", "The column of the number of systems in each row, or 'none'."),
    option("--entry-column", "NAME", "The column of the time since which a system was watched, or 'none'."),
    option(
        "--unit-column", "NAME", "In a repair log, the column that names the unit. Gaps between its rows are lives."
    ),
    option("--last-working-column", "NAME", "In inspections, the column of the time when a system last worked."),
    plot_with="plot_fit",
)
