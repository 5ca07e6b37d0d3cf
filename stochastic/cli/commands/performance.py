"""The options of `stochastic performance`."""

from typing import Any

import click

from stochastic.analysis.performance.performance import performance
from stochastic.cli.options import LONG_RUN, METHOD, MODELS, OUTPUT, PHASE, SAMPLING, SET, TIMES, TOP, option
from stochastic.cli.output import report


@click.command("performance")
@MODELS
@option("--demand", "D", "A number, a list such as 70,85, or a CSV file with a `demand` and perhaps a `weight` column.")
@TIMES
@click.option("--steady", is_flag=True, help="In the long run, in place of a time.")
@SET
@TOP
@PHASE
@METHOD
@option("--max-seconds", "S", "Limit on the exact method. Default: 60, or 20 before `auto` samples.")
@SAMPLING
@LONG_RUN
@OUTPUT
def command(files: tuple[str, ...], **options: Any) -> None:
    """Give the distribution of what is delivered, and the loss of load."""
    report(performance, *files, plot_with="performance.plot_performance", **options)
