"""`Architecture` runs, studies and solves a user's own circuit without storing a stream.

architecture.py checks the arguments, traces the function and hands the graph on: to run.py, study.py or record.py here,
or to the folders exact/ and hardware/. A run comes back as counts of ones. readout.py makes means of those, and
intervals.py their intervals.
"""
