"""Models and helpers that several test files share."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
from scipy import stats

from stochastic.core.compiler.lower import lower
from stochastic.core.engine.backends import open_backend
from stochastic.core.engine.jobs.job import Job
from stochastic.core.engine.runner import Runner
from stochastic.core.logic import Logic
from stochastic.core.program.encodings import encoding_named

ROOT = Path(__file__).resolve().parents[1]
SHARED = Path(os.environ.get("STOCHASTIC_SHARED", ROOT.parent / "shared")).resolve()  # see CONTRIBUTING.md
VOTER_FILE = str(ROOT / "examples" / "voter.yaml")
COMMAND = [sys.executable, "-m", "stochastic"]
ENCODINGS = ["bernoulli", "non-bernoulli", "sobol", "lfsr"]
# The chance that one check of a correct sampler fails, were its seed drawn anew.
ALPHA = 1e-6

# Multi-state components, a repeated one, a copula and a common cause.
MIXED = {
    "components": {
        "a": {"states": [0.1, 0.25, 0.65]},
        "b": {"states": [0.2, 0.3, 0.5]},
        "c": {"count": 3, "q": 0.3},
        "d": {"q": 0.0005},
    },
    "gates": {
        "vote": {"type": "voter", "k": 4, "weights": [2, 1, 1, 1], "inputs": ["a", "c"]},
        "both": {"type": "series", "inputs": ["vote", "d"]},
        "total": {"type": "sum", "inputs": ["both", "b", "c.1"]},
    },
    "copulas": [{"type": "fgm", "alpha": 0.5, "between": ["a", "b"]}],
    "common_causes": [{"name": "flood", "q": 0.01, "members": ["c.1", "c.2"]}],
    "level": 2,
}


def voter(q, n=5, k=3):
    gate = {"type": "voter", "k": k, "inputs": ["module"]}
    return {"components": {"module": {"count": n, "q": q}}, "gates": {"vote": gate}}


def voter_unreliability(q, n=5, k=3):
    return stats.binom.sf(n - k, n, q)


def is_plausible(count, trials, probability):
    """Whether a count lies in the central 1 - ALPHA of its binomial distribution."""
    probability = min(1.0, probability)
    tails = stats.binom.cdf(count, trials, probability), stats.binom.sf(count - 1, trials, probability)
    return min(tails) >= ALPHA / 2


def sources_job(masses, length, seed=1, encoding="bernoulli", lfsr_width=32, **fields):
    """A job whose outputs are all the planes of sources with these outcome probabilities."""
    logic = Logic()
    planes = [logic.plane(i, j) for i, row in enumerate(masses) for j in range(len(row) - 1)]
    names = [f"source.{i + 1}" for i in range(len(masses))]
    arrays = [np.array([row], float) for row in masses]
    return Job(lower(logic, planes), names, arrays, seed, length, encoding_named(encoding, lfsr_width), **fields)


def bits_of(job, backend="cpu"):
    words = Runner(job, open_backend(backend)).words(0, job.length)
    return np.unpackbits(words.view(np.uint8), axis=1, bitorder="little")[:, : job.length].astype(bool)


def command(*arguments, **options):
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=300, **options)
