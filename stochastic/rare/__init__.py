"""Importance sampling, for failures too rare to be seen by plain sampling."""
