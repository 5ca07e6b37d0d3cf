"""The options of `stochastic exact`."""

from stochastic.cli.options import TIMES, command_for
from stochastic.reliability.analysis.exact.exact import exact

command = command_for(exact, "Solve a model's reliability exactly.", TIMES, plot_with="plot_reliability")
