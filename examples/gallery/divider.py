"""Gaines's divider: a counter in a loop, whose output z settles where z * b = a."""

import numpy as np

import stochastic as sc


def divider(enc, a, b, bits=12):
    def step(count, x, y, r):
        z = r < count
        return sc.clip(count + x - (z & y), 0, 2**bits - 1), z

    return sc.scan(step, 0, enc.encode_each(a), enc.encode_each(b), enc.uniform(bits, np.shape(a)))


def small():
    return sc.Architecture(divider, a=[0.2, 0.3], b=[0.8, 0.5], bits=4)


def main():
    arch = sc.Architecture(divider, a=0.2, b=0.8)
    print("0.2 / 0.8 = 0.25. The counter starts at 0, and takes about 4096 / 0.8 positions to rise.")
    for length in (2**12, 2**16, 2**20):
        result = arch.run(length, repeats=16, seed=1)
        low, high = result.mean_interval
        print(f"{length:>9,} positions: {result.mean:.4f} ({low:.4f} to {high:.4f}), exactly {arch.exact(length):.4f}")


if __name__ == "__main__":
    main()
