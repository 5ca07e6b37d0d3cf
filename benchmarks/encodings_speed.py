"""Each encoding's speed and error on the 3-out-of-5 voter at q = 0.1, as ratios to Bernoulli's.

python benchmarks/encodings_speed.py
"""

import math
import warnings

from timing import print_header, print_row, voter

import stochastic as sc
from stochastic.program.encodings import ENCODINGS


def main() -> None:
    warnings.filterwarnings("ignore", "the length is past the period")  # by one position
    model = sc.load(voter(0.1))
    study = sc.study(model, lengths=[2**20], encodings=ENCODINGS, replicates=1, repeats=1000, seed=1)
    binomial = math.sqrt(study.reference * (1 - study.reference) / 2**20)

    def seconds(encoding: str, threads: int | None) -> float:
        return min(sc.run(model, length=2**32, encoding=encoding, threads=threads).seconds for _ in range(3))

    print_header(["encoding", "speed at 2^32, one thread", "all threads", "RMSE at 2^20, one replicate"])
    base = {threads: seconds("bernoulli", threads) for threads in (1, None)}
    for row in study.rows:
        speeds = [1 if row.encoding == "bernoulli" else base[n] / seconds(row.encoding, n) for n in base]
        print_row([row.encoding, *(f"{speed:.2f}" for speed in speeds), f"{row.rmse / binomial:.2f}"])


if __name__ == "__main__":
    main()
