"""Solves the dynamic parts of a model as Markov chains, and hands back a static model.

partition.py cuts the model into independent *modules*. forms.py has each module solved, and puts a component in its
place whose law is the module's chain (module_laws.py). core/chains/continuous.py gives that chain's probabilities. A
module's states are listed in one of two ways:

- nets/ is for modules in which the order of failures matters. It follows each part by itself.
- plants/ is for modules whose parts come back, as under crews and repaired spares. It only counts like copies.
"""

from stochastic.reliability.markov.forms import first_failure_form, static_form
from stochastic.reliability.markov.refusals import NoChain

__all__ = ["NoChain", "first_failure_form", "static_form"]
