"""A stochastic-computing simulator for system reliability."""
