"""`sequences`: the probability of each end of an event tree."""
