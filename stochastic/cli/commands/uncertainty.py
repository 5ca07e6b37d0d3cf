"""The options of `stochastic uncertainty`."""

from stochastic.cli.options import command_for, option
from stochastic.reliability.analysis.uncertainty.uncertainty import uncertainty

command = command_for(
    uncertainty,
    "Give the spread of the unreliability when parameters are uncertain.",
    option("--trials", "N", "How many sets of parameter values to draw. Default: 10,000."),
    option("--max-seconds", "S", "Limit on building the exact solution. Default: 60."),
    plot_with="plot_uncertainty",
)
