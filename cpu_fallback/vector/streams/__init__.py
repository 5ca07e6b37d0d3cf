"""The operations of stochastic/program/streams.py as vector code."""
