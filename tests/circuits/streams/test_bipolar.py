"""Each element is decoded as a bipolar value by its own range."""

import pickle

import numpy as np
import pytest

import stochastic as sc

MASK = np.array([[1, 1, 1], [1, 0, 0]])
WEIGHTS = np.array([[2, 0], [-3, 0], [1, 5]])
VALUES = np.array([0.5, -0.25, 0.75])

# Each of these is linear, so the same line gives the true values when `m` is NumPy.
LINEAR = {
    "pruned": lambda m, s: (s * MASK).sum(-1),
    "arithmetic": lambda m, s: (s * MASK).sum(-1) * np.array([2, -3]) - s[0] + s[1],
    "indexed": lambda m, s: (s * MASK).sum(-1)[[1, 0, 1]][::2],
    "reshaped": lambda m, s: (s[:, None] * WEIGHTS).T.reshape(3, 2),
    "stacked": lambda m, s: m.stack([s.sum(), s[0]]),
    "stacked and indexed": lambda m, s: m.stack([s.sum(), s[0]])[1],
    "stacked and added": lambda m, s: (m.stack([s.sum(), s[0]]) * 2 + s[1]).sum(),
    "concatenated": lambda m, s: m.concatenate([s.sum()[None], s, -s]),
    "rolled": lambda m, s: m.roll((s * MASK).sum(-1), 1),
    "matmul": lambda m, s: m.matmul(s, WEIGHTS),
    "two layers": lambda m, s: m.matmul(MASK.T, m.matmul(s, WEIGHTS)),
}


def encoded(enc):
    return enc.encode_each(VALUES, bipolar=True)


@pytest.mark.parametrize("name", LINEAR)
def test_linear_circuits_give_the_same_function_of_the_values(name):
    work, truth = LINEAR[name], LINEAR[name](np, VALUES)
    stored = work(sc, encoded(sc.Encoder(256, "non-bernoulli", seed=1, backend="numpy")))
    assert stored.mean(bipolar=True) == pytest.approx(truth)
    assert pickle.loads(pickle.dumps(stored)).mean(bipolar=True) == pytest.approx(truth)
    architecture = sc.Architecture(lambda enc: work(sc, encoded(enc)))
    assert architecture.exact(bipolar=True) == pytest.approx(truth)
    run = architecture.run(256, encoding="non-bernoulli", seed=1, bipolar=True, backend="numpy")
    assert run.mean == pytest.approx(truth)
    recorded = architecture.record(256, seed=1, encoding="non-bernoulli", backend="numpy")
    assert recorded["out"].mean(bipolar=True) == pytest.approx(truth)


@pytest.mark.parametrize("name", ["pruned", "stacked", "stacked and indexed", "matmul"])
def test_a_delay_keeps_each_range(name):
    work, truth = LINEAR[name], LINEAR[name](np, VALUES)
    assert sc.Architecture(lambda enc: work(sc, encoded(enc)).delay(2)).exact(bipolar=True) == pytest.approx(truth)
    stored = work(sc, encoded(sc.Encoder(2**12, "non-bernoulli", seed=1)))
    assert stored.delay(1).mean(bipolar=True) == pytest.approx(truth, abs=0.005)
    assert stored.delay(9, circular=True).mean(bipolar=True) == pytest.approx(truth)
    passed_through = sc.scan(lambda state, x: (state, x), 0, stored)
    assert passed_through.mean(bipolar=True) == pytest.approx(truth)


def test_a_gate_makes_minus_one_where_a_product_leaves_the_stream_out():
    s = encoded(sc.Encoder(256, "non-bernoulli", seed=1))
    assert (s * MASK).sum(-1).mean(bipolar=True).tolist() == [1, 0.5]
    assert (s & MASK).sum(-1).mean(bipolar=True).tolist() == [1, -1.5]
    assert sc.where(MASK, s, 0).sum(-1).mean(bipolar=True).tolist() == [1, -1.5]
    assert (s * MASK).mean(bipolar=True)[1].tolist() == [0.5, -1, -1]  # It is an array of two-state streams.
    assert (s * MASK).sum(-1)[1].top == 3
