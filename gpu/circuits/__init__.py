"""A user's own circuit: tables of gates, with or without feedback."""
