"""The operations of core/program/streams.py as vector code."""
