"""Moved to model/moments.py."""

from stochastic.model.moments import has_moment as has_moment
