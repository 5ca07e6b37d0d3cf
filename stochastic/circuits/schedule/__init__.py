"""From a traced graph to something that runs.

`schedule.py` gives a graph's `Schedule` (steps.py), and keeps it for later runs. `scheduler.py` builds it: it finds
the axes along which the circuit is only repeated (copies.py) and the sums of products (products.py), and spells the
rest of one copy in single gates (tape.py, tables.py, loops.py). `job.py` hands the schedule to the engine, and
`runner.py` takes groups of copies through one window of time after another.

To *spell* a node is to write it out as single gates, or as operations on single whole numbers (words.py).
"""
