"""The options of `stochastic design`."""

import click

from stochastic.cli.options import command_for, flag, option
from stochastic.reliability.analysis.design.design import design

command = command_for(
    design,
    "Find the best design over a range of settings, or the best mix of parts.",
    option("--vary", "PATH=VALUES", "What to choose: module.count=3..40, or a,b,c. Repeatable.", multiple=True),
    option("--for-each", "PATH=VALUES", "Search again for each of these values. Repeatable.", multiple=True),
    option("--failure-cost", "C", "The cost of a failed mission. Default: 0."),
    option("--operating-cost", "C", "The cost of a unit of time. Default: 0."),
    option("--objective", "cost|r-per-cost|reliability|mttf", "Default: cost, or reliability under --allocate."),
    option("--min-reliability", "R", "Only designs at least this reliable."),
    option("--budget", "B", "Only designs whose total cost is at most this."),
    option("--limit", "NAME=AMOUNT", "The most that the parts may use, as in weight=170. Repeatable.", multiple=True),
    flag("--allocate", "Pick the counts of each component's `choices`."),
    option("--max-count", "N", "The most copies that --allocate gives a component. Default: 8."),
    click.Option(["--no-mixing", "mixing"], flag_value=False, default=None, help="Give a component only one choice."),
    option("--max-seconds", "S", "Limit on solving one design. Default: 60, or 20 before `auto` samples."),
    plot_with="plot_design",
)
