"""Streams as objects: arrays of them, gates, number sources and state machines.

`Stream` is the public face of a `StreamData`, whose planes are in a back end's `Storage`. An `Encoder` describes
what each call makes as a `Draw`, which gets single streams from the engine (single.py), and arrays from a comparator.
"""
