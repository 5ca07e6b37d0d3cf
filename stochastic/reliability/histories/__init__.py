"""Samples a repaired system event by event, under any laws. One life of the system, with its repairs, is a history.

`phases.py` turns each law into a *course* of phases. They last for random times, which `durations.py` draws.
`system.py` adds the crews, the standby gates, the common causes and the compiled static gates. `batch.py` advances many
histories side by side, and `sampling.py` shares the batches among threads and adds up what an analysis reads from them.
"""
