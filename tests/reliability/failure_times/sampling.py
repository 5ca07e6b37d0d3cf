"""Ways to look at sampled failure times, and a model that uses every operation on them."""

import numpy as np

from stochastic.core.engine.backends import open_backend
from stochastic.core.engine.jobs.time_job import TimeJob, TimeRunner
from stochastic.reliability.failure_times.assemble import Keep, assemble
from stochastic.reliability.failure_times.system import FailureTimes
from stochastic.reliability.formats.load import load
from tests.reliability.aging import exponential

WEIBULL = {"dist": "weibull", "shape": 2, "scale": 1}

EVERY_OPERATION = {
    "components": {
        "main": {"life": WEIBULL},
        "spare": {"count": 2, "life": {"dist": "normal", "mean": 1, "sd": 1}, "dormancy": 0.25},
        "mains": {"life": exponential(0.2)},
        "stuck": {"q": 0.1},
        "cell": {"stages": [exponential(2), {"dist": "gamma", "shape": 2, "rate": 3}]},
    },
    "gates": {
        "pumps": {"type": "standby", "inputs": ["main", "spare"], "switch": 0.9},
        "late": {"type": "priority_and", "inputs": ["stuck", "mains"]},
        "vote": {"type": "voter", "k": 3, "inputs": ["pumps", "late", "cell"]},
    },
    "dependencies": [{"trigger": "mains", "members": ["main", "spare.1"], "probability": 0.5}],
}


def times_of(model, names, length, backend="cpu", seed=1):
    """When each name falls below level 1, or each (name, level) below its level, as [name, sample]."""
    formulas = FailureTimes(load(model))
    graph, nodes = formulas.finished([formulas.time(*([x] if isinstance(x, str) else x)) for x in names])
    assembled = assemble(graph, [Keep(node) for node in nodes])
    job = TimeJob(assembled.program, assembled.data, seed, length)
    return TimeRunner(job, open_backend(backend)).values(0, length).astype(np.float64)
