"""The options of `stochastic availability`."""

from stochastic.cli.options import TIMES, command_for
from stochastic.reliability.analysis.availability.availability import availability

command = command_for(
    availability,
    "Solve the unavailability under repair and tests, and its mean (PFDavg).",
    TIMES,
    plot_with="plot_availability",
)
