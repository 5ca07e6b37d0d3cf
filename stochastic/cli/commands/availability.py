"""The options of `stochastic availability`."""

from typing import Any

import click

from stochastic.analysis.availability.availability import availability
from stochastic.cli.options import LEVEL, MODELS, OUTPUT, PHASE, SET, TIMES, TOP, VARY, option
from stochastic.cli.output import report


@click.command("availability")
@MODELS
@TIMES
@LEVEL
@SET
@TOP
@PHASE
@VARY
@option("--max-seconds", "S", "Give up after this long. Default: 60.")
@OUTPUT
def command(files: tuple[str, ...], **options: Any) -> None:
    """Solve the unavailability under repair and tests, and its mean (PFDavg)."""
    report(availability, *files, plot_with="availability.plot_availability", **options)
