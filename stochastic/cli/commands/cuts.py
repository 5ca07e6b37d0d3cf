"""The options of `stochastic cuts`."""

from stochastic.cli.options import command_for, option
from stochastic.reliability.analysis.cuts.cuts import cuts

command = command_for(
    cuts,
    "Count the minimal cut sets, and list the most probable.",
    option("--limit", "N", "How many of the most probable cut sets to list. Default: 20."),
    option("--max-order", "N", "Count and list only cut sets of up to N events. Default: all."),
    plot_with="plot_cuts",
)
