"""The options of `stochastic importance`."""

from stochastic.analysis.importance.importance import importance
from stochastic.cli.options import command_for

command = command_for(
    importance, "Rank the components by how much they matter.", plot_with="importance.plot_importance"
)
