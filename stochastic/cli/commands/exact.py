"""The options of `stochastic exact`."""

from stochastic.analysis.exact.exact import exact
from stochastic.cli.options import TIMES, command_for

command = command_for(exact, "Solve a model's reliability exactly.", TIMES, plot_with="reliability.plot_reliability")
