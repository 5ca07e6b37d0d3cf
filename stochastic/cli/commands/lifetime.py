"""The options of `stochastic lifetime`."""

from stochastic.cli.options import command_for, flag, option
from stochastic.reliability.analysis.lifetime.lifetime import lifetime

command = command_for(
    lifetime,
    "Find the mean time to failure, percentiles and the residual life.",
    option("--at", "T", "Add the mean residual life at this age, or at 100,200 or 0:4000:500."),
    option("--max-lost", "M", "With --at: given that no component has lost more than M of its copies."),
    flag("--fatal-states", "Add the distribution of the state at failure."),
    option("--percentiles", "10,50", "Add the times by which these percentages have failed."),
    option("--length", "L", "Lives to sample. Default: 2^24, fewer for a large model or under repair."),
    plot_with="plot_lifetime",
)
