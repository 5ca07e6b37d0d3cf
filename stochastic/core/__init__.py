"""What circuits and reliability share: values, logic, gates, programs, the engine, the solvers and results."""

from stochastic.core import locks  # noqa: F401  (it frees the locks of cached properties after a fork)
