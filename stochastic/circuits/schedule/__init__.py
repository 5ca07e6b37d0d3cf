"""From a traced graph to something that runs.

copies.py finds the axes along which a circuit is only repeated, tape.py spells one copy in single gates, schedule.py
cuts those into tables and loops, and job.py runs them a window of time at a time.
"""
