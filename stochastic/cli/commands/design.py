"""The options of `stochastic design`."""

from stochastic.analysis.design.design import design
from stochastic.cli.options import command_for, option

command = command_for(
    design,
    "Find the best design over a range of settings.",
    option("--vary", "PATH=VALUES", "What to choose: module.count=3..40, or a,b,c. Repeatable.", multiple=True),
    option("--for-each", "PATH=VALUES", "Search again for each of these values. Repeatable.", multiple=True),
    option("--failure-cost", "C", "The cost of a failed mission. Default: 0."),
    option("--operating-cost", "C", "The cost of a unit of time. Default: 0."),
    option("--objective", "cost|r-per-cost|reliability", "Default: cost."),
    option("--min-reliability", "R", "Only designs at least this reliable."),
    option("--budget", "B", "Only designs whose total cost is at most this."),
    option("--max-seconds", "S", "Limit on solving one design. Default: 60, or 20 before `auto` samples."),
    plot_with="design.plot_design",
)
