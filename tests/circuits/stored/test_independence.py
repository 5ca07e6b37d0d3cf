import itertools
import pickle
import warnings

import numpy as np
import pytest

import stochastic as sc

pytestmark = pytest.mark.filterwarnings("error", "ignore:a sobol stream has a pattern")
MEETINGS = {
    "and": lambda a, b: a & b,
    "after gates": lambda a, b: (~a).delay(0) ^ sc.stanh(b, 4),
    "voter": lambda a, b: sc.voter([a, b], 1),
    "sum": lambda a, b: a + b,
    "counter": lambda a, b: sc.stack([a, b]).sum(),
    "select": lambda a, b: sc.mux(a, b, ~b),
    "machine": sc.divide,
    "pickled": lambda a, b: pickle.loads(pickle.dumps(a)) | b,
}


def warns(work, *arguments):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        work(*arguments)
    return bool(caught)


@pytest.mark.parametrize("meeting", MEETINGS)
def test_streams_of_two_sobol_encoders_warn_wherever_they_meet(meeting):
    a, b = (sc.Encoder(2**14, "sobol", seed).encode(0.5) for seed in (1, 2))
    assert abs(sc.scc(a, b)) == 1
    with pytest.warns(sc.StochasticWarning, match="two sobol encoders.*one encoder"):
        MEETINGS[meeting](a, b)
    enc = sc.Encoder(2**14, "sobol", seed=1)
    MEETINGS[meeting](enc.encode(0.5), enc.encode(0.5))


@pytest.mark.parametrize("encodings", [("bernoulli", "bernoulli"), ("bernoulli", "non-bernoulli"), ("lfsr", "lfsr")])
def test_two_encoders_warn_only_if_they_have_one_seed(encodings):
    a, b = (sc.Encoder(5000, encoding, seed=1).encode_each([0.5, 0.5]) for encoding in encodings)
    assert sc.scc(a, b).min() > 0.9
    with pytest.warns(sc.StochasticWarning, match="same seed, 1"):
        a & b
    a & sc.Encoder(5000, encodings[1], seed=2).encode(0.5)


@pytest.mark.parametrize(("encoding", "length"), [("sobol", 256), ("sobol", 200), ("lfsr", 255)])
def test_short_streams_of_one_encoder_warn_just_where_products_are_far_off(encoding, length):
    enc = sc.Encoder(length, encoding, seed=1, lfsr_width=8)
    values = np.arange(1, 8) / 8
    arrays = [enc.encode_each(values, shared=True) for _ in range(50)]
    plain = [sc.Stream.from_bits(x.to_numpy()) for x in arrays]
    errors = {True: [], False: []}
    for i, j in itertools.combinations(range(len(arrays)), 2):
        error = abs((plain[i][:, None] & plain[j]).decode() - np.outer(values, values)).max()
        errors[warns(sc.multiply, arrays[i], arrays[j])].append(error)
    assert min(errors[True]) > 0.1 and max(errors[False]) < 0.125


def test_in_arrays_only_the_elements_that_meet_count():
    x = sc.Encoder(64, "sobol", seed=1).encode_each(np.full(40, 0.5))
    tied = np.argwhere(np.triu(abs(sc.scc(x[:, None], x)) == 1, 1))
    i, j = tied[0]
    assert warns(sc.multiply, x[i], x[j]) and warns(sc.multiply, x[:, None], x) and warns(x.sum)
    assert warns(sc.multiply, x[[0, i]], x[[1, j]])
    assert not warns(sc.multiply, x[[i, j]], x[[0, 0]]) and not warns(x[[[i, 0], [j, 0]],].sum, -1)


def test_streams_that_are_correlated_on_purpose_do_not_warn():
    enc = sc.Encoder(256, "sobol", seed=1)
    a = enc.encode(0.5)
    x = enc.encode_each([0.2, 0.4], correlated_with=a)
    assert (a & a & enc.encode(0.25, correlated_with=a) & x & pickle.loads(pickle.dumps(a))).decode()[1] == 0.25


def test_more_registers_than_states_warn():
    with pytest.warns(sc.StochasticWarning, match="lfsr_width"):
        sc.Encoder(15, "lfsr", seed=1, lfsr_width=4).encode_each(np.full(16, 0.5))


def halves(enc):
    x = enc.encode_each([0.5, 0.5])
    return x[0] & x[1]


def test_two_elements_whose_registers_start_alike_warn(tmp_path):
    step = "8-bit lfsr registers of sources 1 .element 0. and 1 .element 1. are in step"
    with pytest.warns(sc.StochasticWarning, match=step):
        assert halves(sc.Encoder(255, "lfsr", 1, lfsr_width=8)).decode() == 127 / 255
    with pytest.warns(sc.StochasticWarning, match=step):
        sc.Architecture(halves).run(255, encoding="lfsr", seed=1, lfsr_width=8)
    with pytest.warns(sc.StochasticWarning, match=step):
        sc.Architecture(halves).to_verilog(tmp_path, length=255, seed=1, generators=True, lfsr_width=8)
    x = sc.Encoder(255, "lfsr", 1, lfsr_width=8).encode_each([0.5, 0.5])
    assert warns(x.sum) and warns((~x).all) and warns(sc.multiply, x, x[::-1]) and warns(sc.matmul, x, x)
    assert not warns(sc.multiply, x, x) and not warns(sc.multiply, x[0], ~x[0])


def test_elements_of_lfsr_arrays_warn_just_where_products_are_far_off():
    enc = sc.Encoder(255, "lfsr", seed=1, lfsr_width=8)
    rows = [*enc.encode_each(np.full(25, 0.5)), *enc.encode_each(np.full(25, 0.5))]
    values = np.arange(1, 8) / 8
    arrays = [enc.encode_each(values, correlated_with=row) for row in rows]
    plain = [sc.Stream.from_bits(x.to_numpy()) for x in arrays]
    errors = {True: [], False: []}
    for i, j in itertools.combinations(range(len(arrays)), 2):
        error = abs((plain[i][:, None] & plain[j]).decode() - np.outer(values, values)).max()
        errors[warns(sc.multiply, rows[i], rows[j])].append(error)
    assert min(errors[True]) > 0.1 and max(errors[False]) < 0.125


def test_many_registers_of_the_default_width_do_not_warn():
    x = sc.Encoder(64, "lfsr", seed=1).encode_each(np.full(100_000, 0.5))
    assert (x[1:] & x[:-1]).sum().mean() == pytest.approx(25_000, rel=0.01)
