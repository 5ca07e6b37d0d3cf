"""Reads tables of failures from the field, for `fit`."""
