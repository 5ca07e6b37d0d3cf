"""Exact probabilities of Boolean logic: independent modules, recurrences and decision diagrams."""
