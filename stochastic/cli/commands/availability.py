"""The options of `stochastic availability`."""

from stochastic.cli.options import TIMES, command_for, option
from stochastic.reliability.analysis.availability.availability import availability

command = command_for(
    availability,
    "Find the unavailability under repair and tests, and its mean (PFDavg).",
    TIMES,
    option("--max-seconds", "S", "Limit on solving, and then on sampling. Default: 60."),
    option("--length", "L", "Histories to sample. Default: as many as take a few seconds."),
    plot_with="plot_availability",
)
