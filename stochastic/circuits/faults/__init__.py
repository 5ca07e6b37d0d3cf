"""Puts faults into an architecture.

A faulty architecture is an ordinary traced graph, with one more Bernoulli source at each place of a fault. So it runs
on every back end, and `exact` solves it. `faulty.py` builds that graph in one of two ways:

- Faults at sources and probes alone go in while the user's function is traced (`sites.py`). The operations stay whole
  arrays, so a large layer stays quick.
- Faults of gates or flip-flops need the netlist that `cost` counts. `one_copy.py` builds it for one copy of the
  circuit, and `levels.py` turns it back into operations on arrays, over all the copies.
"""
