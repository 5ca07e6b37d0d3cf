"""Netlists: each format is read into modules, which are flattened and checked in one way."""
