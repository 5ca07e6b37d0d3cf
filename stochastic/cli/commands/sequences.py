"""The options of `stochastic sequences`."""

from stochastic.cli.options import command_for
from stochastic.reliability.analysis.sequences.sequences import sequences

command = command_for(sequences, "Give the probability of each sequence of an event tree.", plot_with="plot_sequences")
