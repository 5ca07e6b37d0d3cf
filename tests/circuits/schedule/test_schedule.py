"""What was built for one run serves the next, and never one that it doesn't fit."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stochastic as sc
from stochastic.circuits.schedule import schedule
from stochastic.core.engine import backends

LENGTH = 300


@pytest.fixture
def builds(monkeypatch):
    """A list that gets an entry for each schedule that is built."""
    made, build = [], schedule._build
    monkeypatch.setattr(schedule, "_build", lambda *given: made.append(given) or build(*given))
    return made


def check(circuit, *values, seed=1, length=LENGTH):
    """Holds a run to the stored streams, which keep nothing from one call to the next."""
    found = sc.Architecture(circuit, *values).run(length, seed=seed).mean
    assert np.array_equal(found, circuit(sc.Encoder(length, seed=seed, backend="numpy"), *values).mean())


def mixed(enc, values):
    return enc.encode_each(values) & (enc.uniform(3, 2) < 5)


def counter(enc, values, start=0):
    return sc.scan(lambda count, x: (sc.clip(count + 2 * x - 1, 0, 7), count), start, enc.encode_each(values))


def test_other_values_seeds_and_lengths_share_one_build(builds):
    check(mixed, [0.2, 0.7])
    check(mixed, [0.9, 0.0], seed=2)
    check(mixed, [0.5, 1.0], length=1000)
    sc.Architecture(mixed, [0.1, 0.2]).study(truth=[0.0625, 0.125], lengths="2^4..2^8", repeats=30, seed=1)
    assert len(builds) == 1


def test_a_register_s_start_is_not_kept(builds):
    means = [sc.Architecture(counter, [1.0], start).run(2, seed=1).mean.item() for start in (0, 5, 7)]
    assert means == [0.5, 5.5, 7] and len(builds) == 1


@pytest.mark.parametrize(
    "use",
    [
        lambda x, array: x * array,
        lambda x, array: x[array],
        lambda x, array: sc.select(x + x[::-1], array),
        lambda x, array: sc.roll(x, int(array[0]), 0),
        lambda x, array: x.delay(int(array[0])),
        lambda x, array: x * int(array[0]),
        lambda x, array: (x * 7 + array) % (int(array[0]) + 1),
        lambda x, array: sc.voter(x, int(array[0])),
    ],
    ids=["factors", "index", "table", "roll", "delay", "scale", "remainder", "voter"],
)
def test_an_array_that_has_changed_in_place_is_never_served_from_what_was_kept(use):
    array = np.zeros(4, np.int64)
    for values in [1, 2, 3, 0], [2, 1, 0, 3], [3, 3, 1, 0], [1, 2, 3, 0]:
        array[:] = values
        check(lambda enc: use(enc.encode_each([0.1, 0.4, 0.6, 0.9]), array))


def test_a_function_that_has_changed_is_traced_anew():
    gates = [sc.minimum]
    arch = sc.Architecture(lambda enc: gates[0](enc.encode(1.0), enc.encode(0.0)))
    assert arch.run(64).mean == 0
    gates[0] = sc.maximum
    assert arch.run(64).mean == 1


@given(st.lists(st.lists(st.integers(-9, 9), min_size=3, max_size=3), min_size=2, max_size=4))
def test_any_sequence_of_constants_gives_the_bits_of_stored_streams(sweep):
    for weights in sweep:
        check(lambda enc, w: sc.maximum((enc.uniform(2, 3) * w).sum(), w[0]) - (enc.uniform(3) < w), np.array(weights))


def test_a_sweep_over_a_threshold_makes_it_data(builds):
    for threshold in range(130, 150):
        check(lambda enc, least: enc.uniform(8) < least, threshold)
    assert len(builds) == 2


def test_what_is_kept_stays_within_its_bounds(monkeypatch):
    monkeypatch.setattr(schedule, "_MOST_KEPT", 3)
    for size in range(1, 6):
        check(lambda enc, n: enc.uniform(2, n).sum(), size)
    assert len(schedule._kept) == 3
    monkeypatch.setattr(schedule, "_MOST_KEPT_BYTES", 2000)
    check(lambda enc: enc.uniform(2, 300).sum())
    assert not schedule._kept


def test_auto_compiles_once_small_calls_have_added_up(monkeypatch):
    monkeypatch.setattr(backends, "_loaded", {})
    monkeypatch.setattr(backends, "_work_of_small_jobs", [])
    taken = [sc.Architecture(mixed, [0.2, 0.7]).run(64).backend for _ in range(100)]
    assert (taken[0], taken[-1]) == ("numpy", "cpu")


@pytest.mark.filterwarnings("ignore::stochastic.StochasticWarning")
@pytest.mark.parametrize(
    ("source", "before", "after"),
    [
        (lambda enc, array: enc.encode_each(array), [0.2, 0.8], [0.9, 0.1]),
        (lambda enc, array: enc.encode(array), [0.2, 0.8], [0.9, 0.1]),
        (lambda enc, array: enc.input("x", array, 3), [1, 5], [7, 0]),
        (lambda enc, array: enc.lfsr([9, 5], array), [1, 5], [7, 9]),
        (lambda enc, array: enc.uniform(3) + array, [1, 5], [7, 9]),
    ],
)
def test_a_function_may_reuse_an_array_that_it_has_encoded(source, before, after):
    def circuit(enc):
        array = np.array(before)
        stream = source(enc, array)
        array[:] = after
        return stream

    check(circuit)
