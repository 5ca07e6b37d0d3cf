"""Whole numbers and wiring against NumPy on the states, stored and traced."""

import operator
import pickle
from functools import partial

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import stochastic as sc

LENGTH = 70


def numbers(seed, low, high, shape=(3,)):
    values = np.random.default_rng(seed).integers(low, high + 1, (*shape, LENGTH))
    values[..., 0], values[..., 1] = low, high
    return values


def both_ways(function, *arrays, backend="cpu", seed=1):
    """The states that a function of streams gives on stored streams, and as the output of a step function.

    The second takes far longer and uses the same gates, so one seed in four has it.
    """
    streams = [sc.Stream.from_ints(array, backend=backend) for array in arrays]
    stored = function(*streams)
    states = stored.to_numpy().astype(np.int64)
    assert stored.bottom <= states.min() and states.max() <= stored.top
    if seed % 4 == 1:
        traced = sc.scan(lambda state, *xs: (state, function(*(x + state for x in xs))), 0, *streams)
        assert np.array_equal(traced.to_numpy(), states)
    assert stored.mean() == pytest.approx(states.astype(object).sum(axis=-1) / LENGTH, rel=1e-14)
    return states


ends = st.tuples(*[st.one_of(st.integers(-9, 9), st.integers(-(2**30), 2**30))] * 2).map(sorted)
BINARY = [operator.add, operator.sub, operator.mul, operator.lt, operator.le, operator.gt, operator.ge]
BINARY += [operator.eq, operator.ne, sc.minimum, sc.maximum, sc.bitwise_and, sc.bitwise_or, sc.bitwise_xor]


@pytest.mark.parametrize("work", BINARY, ids=lambda work: work.__name__)
@given(ends, ends, st.integers(0, 99))
@example((-(2**30), 2**29), (-5, 2**30), 1)
def test_two_operands_give_what_numpy_gives(work, first, second, seed):
    ours = partial(both_ways, seed=seed)
    a, b = numbers(seed, *first), numbers(seed + 1, *second, shape=(2, 1))
    assert np.array_equal(ours(work, a, b), work(a, b))
    constants = b[..., 2]
    assert np.array_equal(ours(lambda x: work(x, constants), a), work(a, constants[..., None]))
    assert np.array_equal(ours(lambda x: work(second[0], x), a), work(second[0], a))


@given(ends, st.integers(-40, 40).filter(bool), st.integers(0, 99))
def test_operations_with_a_constant_are_pythons(span, k, seed):
    ours = partial(both_ways, seed=seed)
    a = numbers(seed, *span)
    for work in (
        lambda x: x // k,
        lambda x: x % k,
        lambda x: x >> abs(k),
        lambda x: x << abs(k) % 9,
        abs,
        operator.neg,
    ):
        assert np.array_equal(ours(work, a), work(a))
    assert np.array_equal(ours(lambda x: abs(x).bit(abs(k)), a), abs(a) >> abs(k) & 1)
    assert np.array_equal(ours(lambda x: sc.clip(x, -abs(k), 3), a), a.clip(-abs(k), 3))
    assert np.array_equal(ours(lambda x: x % [k, 3, 8], a), a % np.array([k, 3, 8])[:, None])


@given(ends, st.integers(1, 9), st.integers(0, 99))
def test_reductions_and_multiplexers_give_what_numpy_gives(span, count, seed):
    ours = partial(both_ways, seed=seed)
    a, index = numbers(seed, *span, shape=(count, 2)), numbers(seed, 0, count - 1, shape=(2,))
    for name in ("sum", "any", "all", "min", "max"):
        assert np.array_equal(ours(lambda x: getattr(x, name)(0), a), getattr(a, name)(0))  # noqa: B023
    assert np.array_equal(ours(lambda x: x.parity(), a), a.sum((0, 1)) % 2)
    assert np.array_equal(ours(lambda i, x: sc.where(i, x[0], -3), index, a), np.where(index, a[0], -3))
    if count > 1:
        chosen = np.take_along_axis(a, index[None], 0)[0]
        assert np.array_equal(ours(lambda i, x: sc.select(i, x, axis=0), index, a), chosen)
        assert np.array_equal(ours(lambda i, x: sc.select(i, list(x)), index, a), chosen)
        assert np.array_equal(ours(lambda i: sc.select(i, a[:, 0, 5]), index), a[:, 0, 5][index])


@pytest.mark.parametrize("backend", ["cpu", "numpy", "gpu"])
def test_wiring_is_numpys_on_every_back_end(backend, request):
    if backend == "gpu":
        request.getfixturevalue("standin")
    a, table = numbers(1, -5, 9, shape=(4, 5)), np.array([[4, 0], [1, 1]])
    for ours, theirs in [
        (lambda x: x[[2, 0, 0, 1]] * x, a[[2, 0, 0, 1]] * a),
        (lambda x: x[..., table] // 3, a[:, table] // 3),
        (lambda x: sc.roll(x, 2, 1) < x, np.roll(a, 2, 1) < a),
        (lambda x: sc.roll(x, -3), np.roll(a.reshape(20, -1), -3, 0).reshape(a.shape)),
        (lambda x: sc.concatenate([x, x[:1] > 0]), np.concatenate([a, a[:1] > 0])),
        (lambda x: sc.stack([x[0], 7], axis=1), np.stack([a[0], a[0] * 0 + 7], axis=1)),
        (
            lambda x: sc.windows(x, (2, 3)),
            np.moveaxis(np.lib.stride_tricks.sliding_window_view(a, (2, 3), (0, 1)), 2, -1),
        ),
        (lambda x: (x + 1).delay(65), np.pad(a + 1, [(0, 0), (0, 0), (65, 0)])[..., :LENGTH]),
    ]:
        assert np.array_equal(both_ways(ours, a, backend=backend), theirs)
    assert np.array_equal(sc.Stream.from_ints(a, backend=backend).during(3, 69).to_numpy(), a[..., 3:69])


def test_ranges_follow_each_element_and_indexing_keeps_them():
    bits = sc.Stream.from_bits(np.eye(3, dtype=int))
    weighted = bits * [1, 2, 4]
    assert (weighted.sum(-1).top, weighted[0].top, weighted[::-1].sum().top, (bits - 3).bottom) == (7, 4, 7, -3)
    assert sc.stack([bits[0], 2 * bits[1], 4 * bits[2]]).sum().top == 7
    assert sc.stack([bits[0], bits[1] + bits[2]]).sum().top == 4  # as released
    assert [(x.bottom, x.top) for x in (bits > 5, (bits + 2).bit(9), sc.Stream.from_ints([7, 8]))] == [(0, 1)] * 2 + [
        (0, 8)
    ]


def test_decoding_counts_from_the_bottom():
    x = sc.Stream.from_ints([-2.0, -2, 0, 1])
    assert x.decode().tolist() == [0.5, 0, 0.25, 0.25]
    assert x.mean(bipolar=True) == 2 * -0.75 - 1 + 2
    wide = sc.Stream.from_ints([-(2**62), 2**62, -1, 0])
    assert wide.mean() == -0.25 and wide.to_numpy().tolist() == [-(2**62), 2**62, -1, 0]
    with pytest.raises(sc.LimitError, match="too many to list"):
        wide.decode()
    with pytest.raises(sc.LimitError, match="62 bits"):
        wide * 2


def test_released_uses_of_equality_and_numpy_still_work():
    x, y = sc.Stream.from_bits("0122"), sc.Stream.from_bits("0122")
    assert x == x and x != y and not (x == y) and [y, x].index(x) == 1 and {x: 1}[x] == 1  # noqa: SIM201
    for other in (sc.Stream.from_bits("01"), 0.5, "text", None, [[1], [1, 2]], {}):
        assert (x == other, x != other) == (False, True)
    assert (x == 2).decode() == 0.5 and pickle.loads(pickle.dumps(x != y)).decode() == 0 and (x == 2**70).decode() == 0
    assert (np.max(x), np.min(x), np.any(x), np.all(x)) == (2, 0, True, False)
    assert (x * np.full(4, 0.5)).tolist() == [0, 0.5, 1, 1]
    assert (x * np.array([1, 2])).shape == (np.array([1, 2]) * x).shape == (2,)


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda x: x & 1, "sc.bitwise_and.*sc.minimum"),
        (lambda x: (x - 1).bit(0), "never negative"),
        (lambda x: sc.select(x, [1, 2]), "may leave"),
        (lambda x: x // 0, "divided by 0"),
        (lambda x: x % x, "constant"),
        (lambda x: x >> -1, "shifted"),
        (lambda x: x * 0.5, "encode it first"),
        (lambda x: bool(x < 1), "sc.where"),
        (lambda x: sc.clip(x, 3, 1), "low bound"),
        (lambda x: sc.mvel(x - 1, 1), "from 0 up"),
        (lambda x: x.during(3, 2), "no positions"),
        (lambda x: x[None][x], "sc.select"),
        (lambda x: sc.Stream.from_ints([0.5]), "whole numbers"),
        (lambda x: sc.Encoder(8).regenerate(x[None] - 1), "from 0 up"),
    ],
)
def test_mistakes_name_their_remedy(mistake, words):
    with pytest.raises(sc.InputError, match=words):
        mistake(sc.Stream.from_bits("0122"))
