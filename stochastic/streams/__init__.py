"""Streams as objects: arrays of them, gates, number sources and state machines.

`Stream` is the public face of a `StreamData`, whose planes are in a back end's `Storage`. `Encoder` draws single
streams through the engine (single.py), and arrays through a comparator (sources.py).
"""
