"""Turns a model into a program of failure times.

system.py writes the model's formulas down (formulas.py), with lives.py for the components and standby.py for the
spares. unrolling.py unrolls the formulas that refer to one another, and assemble.py makes the program.
"""
