"""Streams as objects."""
