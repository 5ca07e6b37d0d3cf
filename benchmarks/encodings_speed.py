"""Each encoding's speed and error on the 3-out-of-5 voter at q = 0.1, as ratios to Bernoulli's.

python benchmarks/encodings_speed.py
"""

import math
from functools import partial
from unittest import mock

import numpy as np
from stochastic.backends.cpu_fallback.vector import backend
from timing import print_header, print_row, voter

import stochastic as sc
from stochastic.core.engine.backends import forget_backends
from stochastic.core.program.encodings import ENCODINGS


def main() -> None:
    model = sc.load(voter(0.1))
    study = sc.study(model, lengths=[2**20], encodings=ENCODINGS, replicates=1, repeats=1000, seed=1)
    binomial = math.sqrt(study.reference * (1 - study.reference) / 2**20)

    def speeds(bits: int, threads: int | None) -> dict[str, float]:
        """The encodings take turns, and each keeps its best."""
        forget_backends()
        with mock.patch.object(backend, "host_vector_bits", return_value=bits):
            run = partial(sc.run, model, length=2**30, backend="cpu", threads=threads)
            best = np.min([[run(encoding=name).seconds for name in ENCODINGS] for _ in range(3)], axis=0)
        return dict(zip(ENCODINGS, best[0] / best, strict=True))

    widest = backend.host_vector_bits()
    columns = {f"one thread, {bits}-bit": speeds(bits, 1) for bits in sorted({widest, min(widest, 256)})[::-1]}
    columns["all threads"] = speeds(widest, None)
    print_header(["encoding", *columns, "RMSE at 2^20, one replicate"])
    for row in study.rows:
        figures = [*(column[row.encoding] for column in columns.values()), row.rmse / binomial]
        print_row([row.encoding, *(f"{figure:.2f}" for figure in figures)])


if __name__ == "__main__":
    main()
