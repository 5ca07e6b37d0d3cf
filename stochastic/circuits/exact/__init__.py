"""The exact mean of an architecture."""
