"""A user's own circuit: tables of gates, and loops over many copies or in machine integers."""
