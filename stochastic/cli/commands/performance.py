"""The options of `stochastic performance`."""

from stochastic.cli.options import TIMES, command_for, flag, option
from stochastic.reliability.analysis.performance.performance import performance

command = command_for(
    performance,
    "Give the distribution of what is delivered, and the loss of load.",
    option(
        "--demand", "D", "A number, a list such as 70,85, or a CSV file with a `demand` and perhaps a `weight` column."
    ),
    TIMES,
    flag("--steady", "In the long run, in place of a time."),
    plot_with="plot_performance",
)
