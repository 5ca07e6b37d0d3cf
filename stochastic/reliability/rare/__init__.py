"""Rare failures by importance sampling.

States are drawn from a proposal under which failure is common. Each failed state is weighted by its true probability
over its probability under the proposal. The mean weight is unbiased for any proposal; a good one makes it precise.

estimate.py runs the steps. The failure becomes logic over yes-or-no events (events.py), with its small modules solved
(modules.py). A mixture (mixture.py) is tuned (tune.py) by a search for cut sets (cut_sets.py) and the cross-entropy
method (cross_entropy.py). The engine draws from it (draw.py), and interval.py judges the weights.
"""
