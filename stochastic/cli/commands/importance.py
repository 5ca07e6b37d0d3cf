"""The options of `stochastic importance`."""

from stochastic.cli.options import command_for
from stochastic.reliability.analysis.importance.importance import importance

command = command_for(importance, "Rank the components by how much they matter.", plot_with="plot_importance")
