"""Readers: files in, models and data out."""
