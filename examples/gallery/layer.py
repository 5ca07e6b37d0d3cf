"""A neural layer: XNOR gates multiply, a parallel counter adds, and a saturating counter is the activation."""

import matplotlib.pyplot as plt
import numpy as np

import stochastic as sc


def layer(enc, x, weights, states):
    """Bipolar. With about twice as many states as inputs, the activation is near tanh(weights @ x)."""
    products = sc.multiply(enc.encode_each(x, bipolar=True), enc.encode_each(weights, bipolar=True), bipolar=True)
    total = 2 * products.sum(-1) - len(x)  # its mean is weights @ x

    def step(level, total):
        return sc.clip(level + total, 0, states - 1), level >= states // 2

    return sc.scan(step, states // 2, total)


def random_values(inputs, neurons, seed=0):
    rng = np.random.default_rng(seed)
    return rng.uniform(-1, 1, inputs), rng.uniform(-0.7, 0.7, (neurons, inputs))


def small():
    return sc.Architecture(layer, *random_values(4, 3), states=8)


def main(length=2**14):
    x, weights = random_values(32, 100)
    arch = sc.Architecture(layer, x, weights, states=56)
    outputs, sums = arch.run(length, seed=1, bipolar=True).mean, weights @ x
    print(f"Largest distance from tanh: {abs(outputs - np.tanh(sums)).max():.3f}")
    _, ax = plt.subplots()
    ax.plot(sums, outputs, ".", label=f"{length:,} positions")
    ax.plot(np.sort(sums), arch.exact(bipolar=True)[np.argsort(sums)], label="its exact limit")
    ax.plot(np.sort(sums), np.tanh(np.sort(sums)), "--", label="tanh")
    ax.set(xlabel="weights @ x", ylabel="output")
    ax.legend()
    plt.show()


if __name__ == "__main__":
    main()
