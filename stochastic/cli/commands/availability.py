"""The options of `stochastic availability`."""

from stochastic.analysis.availability.availability import availability
from stochastic.cli.options import TIMES, command_for

command = command_for(
    availability,
    "Solve the unavailability under repair and tests, and its mean (PFDavg).",
    TIMES,
    plot_with="availability.plot_availability",
)
