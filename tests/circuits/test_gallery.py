"""Each circuit of examples/gallery/ against a value that is worked out without it."""

import itertools

import matplotlib.pyplot as plt
import numpy as np
import pytest

import stochastic as sc
from examples.gallery import divider, edges, fir, layer, ldpc, network


def check(arch, true, length, repeats=1, bipolar=False):
    """At this confidence, hardly one seed in a thousand has any element outside its interval."""
    assert arch.exact(length, bipolar) == pytest.approx(true, abs=1e-11)
    ends = arch.run(length, repeats, seed=1, bipolar=bipolar, confidence=1 - 1e-3 / np.size(true)).mean_interval
    assert (ends[..., 0] <= true + 1e-12).all()
    assert (true - 1e-12 <= ends[..., 1]).all()
    assert np.ptp(ends, axis=-1).max() < 0.1


def test_the_divider_rises_to_the_quotient():
    a, b, length = np.array([0.2, 0.1]), np.array([0.8, 0.5]), 2**14
    rate = b / 2**10
    true = a / b * (1 - (1 - (1 - rate) ** length) / (rate * length))
    check(sc.Architecture(divider.divider, a, b, bits=10), true, length, repeats=64)


def test_the_filter_convolves():
    signal, taps = fir.two_tones(80), fir.low_pass() * np.linspace(0.5, 1.5, 64)  # lopsided, so that order matters
    taps /= abs(taps).sum()
    check(sc.Architecture(fir.fir, signal, taps), np.convolve(signal, taps, "valid"), 2**16, bipolar=True)


def test_the_roberts_cross_halves_two_distances():
    x = edges.picture(64)
    true = (abs(x[:-1, :-1] - x[1:, 1:]) + abs(x[:-1, 1:] - x[1:, :-1])) / 2
    check(sc.Architecture(edges.roberts_cross, x), true, 2**13)


def mean_over_time(matrix, start, values, length):
    shares = itertools.accumulate(range(length - 1), lambda now, _: now @ matrix, initial=np.eye(len(matrix))[start])
    return sum(shares) @ values / length


def test_the_network_follows_its_markov_chain():
    parents, tables, chances = network.random_rules(7)
    on = np.arange(2**7)[:, None] >> np.arange(7) & 1
    first, second = (tables[range(7), rule, on[:, parents] @ [1, 2, 4]] for rule in (0, 1))
    p = 0.01 + 0.98 * (first * (1 - chances) + second * chances)
    matrix = np.where(on, p[:, None], 1 - p[:, None]).prod(axis=-1)
    arch = sc.Architecture(network.network, parents, tables, chances)
    check(arch, mean_over_time(matrix, 0, on, 500), 500, repeats=1024)


def test_the_layer_follows_the_chain_of_each_counter():
    x, weights = layer.random_values(12, 3)
    true = []
    for products in (1 + x * weights) / 2:
        counts, matrix = np.ones(1), np.zeros((24, 24))
        for p in products:
            counts = np.convolve(counts, [1 - p, p])
        for level, count in np.ndindex(24, 13):
            matrix[level, np.clip(level + 2 * count - 12, 0, 23)] += counts[count]
        true.append(mean_over_time(matrix, 12, np.where(np.arange(24) >= 12, 1, -1), 2000))
    check(sc.Architecture(layer.layer, x, weights, 24), np.array(true), 2000, repeats=128, bipolar=True)
    assert true == pytest.approx(np.tanh(weights @ x), abs=0.15)


def belief_propagation(likelihoods, sockets, rounds=40):
    order, heard = np.argsort(sockets, axis=None), np.zeros((*likelihoods.shape, 3))
    for _ in range(rounds):
        sent = np.tanh(((likelihoods + heard.sum(-1))[..., None] - heard) / 2).reshape(len(heard), -1)
        products = sent[:, order].reshape(len(heard), -1, 6).prod(-1)
        heard = 2 * np.arctanh(np.clip(products[:, sockets // 6] / sent.reshape(heard.shape), -0.999999, 0.999999))
    return likelihoods + heard.sum(-1) > 0


def test_the_decoder_finds_the_codewords_that_belief_propagation_finds():
    sockets = ldpc.make_code(240)
    checks = np.zeros((120, 240), int)
    checks[sockets // 6, np.arange(240)[:, None]] = 1
    assert (checks.sum(axis=1) == 6).all()
    assert np.triu(checks.T @ checks, 1).max() == 1
    likelihoods = ldpc.received(32, 240, 3.5)
    likelihoods[::2] *= -1  # every check has six bits, so all ones is a codeword too
    decoded = sc.Architecture(ldpc.decoder, likelihoods, sockets).run(1024, seed=1).mean > 0.5
    best = belief_propagation(likelihoods, sockets)
    assert (best == (np.arange(32) % 2 == 0)[:, None]).all()
    assert np.mean((likelihoods > 0) != best) > 0.05
    assert np.mean(decoded != best) < 0.001


@pytest.mark.parametrize("module", [divider, edges, fir, layer, ldpc, network], ids=lambda module: module.__name__)
def test_each_file_is_listed_and_its_main_shows_a_result(module, monkeypatch, capsys):
    assert sc.example(module.__name__.rpartition(".")[2]).samefile(module.__file__)
    shown = []
    monkeypatch.setattr(plt, "show", lambda: shown.append(plt.close()))
    module.main(**{"bits": 48, "frames": 8} if module is ldpc else {})
    assert shown or len(capsys.readouterr().out.splitlines()) > 3
