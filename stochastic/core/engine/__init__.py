"""Runs programs: choice of back end, ranges, workers, stopping and checkpoints."""
