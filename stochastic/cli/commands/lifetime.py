"""The options of `stochastic lifetime`."""

from typing import Any

import click

from stochastic.analysis.lifetime.lifetime import lifetime
from stochastic.cli.options import (
    BACKEND,
    CONFIDENCE,
    LEVEL,
    LONG_RUN,
    METHOD,
    MODELS,
    OUTPUT,
    PHASE,
    SEED,
    SET,
    THREADS,
    TOP,
    VARY,
    option,
)
from stochastic.cli.output import report


@click.command("lifetime")
@MODELS
@option("--at", "T", "Add the mean residual life at this age, or at 100,200 or 0:4000:500.")
@option("--max-lost", "M", "With --at: given that no component has lost more than M of its copies.")
@click.option("--fatal-states", is_flag=True, help="Add the distribution of the state at failure.")
@option("--percentiles", "10,50", "Add the times by which these percentages have failed.")
@LEVEL
@SET
@TOP
@PHASE
@VARY
@METHOD
@option("--max-seconds", "S", "Limit on the exact method. Default: 60, or 20 before `auto` samples.")
@option("--length", "L", "Lives to sample. Default: 2^24, fewer for a large model.")
@SEED
@BACKEND
@THREADS
@CONFIDENCE
@LONG_RUN
@OUTPUT
def command(files: tuple[str, ...], **options: Any) -> None:
    """Find the mean time to failure, percentiles and the residual life."""
    report(lifetime, *files, plot_with="lifetime.plot_lifetime", **options)
