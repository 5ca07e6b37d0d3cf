"""Solves the dynamic parts of a model as Markov chains, and hands back a static model.

`forms.py` cuts the model into independent modules (`partition.py`). Each becomes a `Net` of numbered nodes
(`build.py`). `explore.py` lists the net's states, many at a time: `moves.py` says what a failure leads to, and
`forget.py` and `symmetry.py` merge states that have the same future.
`core/chains/continuous.py` gives the probabilities.

Where parts come back, as under crews and repaired spares, `mended.py` makes a `Plant` in place of a net. Its like
copies (`kinds.py`) are counted (`counts.py`), and `gauges.py` says what the static gates see of it.
"""

from stochastic.reliability.markov.forms import first_failure_form, static_form
from stochastic.reliability.markov.nets.net import NoChain

__all__ = ["NoChain", "first_failure_form", "static_form"]
