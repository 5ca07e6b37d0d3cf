"""Small cones, written out. Each test shows one thing that unfolding a graph does."""

import math

import numpy as np
import pytest

import stochastic as sc
from stochastic.circuits.exact import unfold
from stochastic.circuits.exact.clock import Clock, Endless
from stochastic.circuits.exact.outcomes import Outcomes


def cone_of(function, elements=(0,), stop=math.inf):
    (node,) = sc.Architecture(function)._traced(100).nodes
    return unfold.cone_of(node, np.array(elements), stop, {})


def written(cone, number=None):
    """A word as a nested expression. A source shows its probabilities for the cone's first element."""
    number = cone.output if number is None else number
    word = cone.words[number]
    if word.name == "constant":
        return str(word.low)
    if word.name == "state":
        return "clock" if number == cone.clock else f"variable{word.setting}"
    if word.name == "source":
        return f"source{cone.column(word)[0].round(9).tolist()}"
    return f"{word.name}({', '.join(written(cone, x) for x in word.operands)})"


def names(cone):
    return [cone.words[x].name for x in cone.behind(cone.output)]


def test_wiring_leaves_nothing_but_the_elements_that_it_picks():
    def circuit(enc):
        x = enc.encode_each([0.1, 0.2, 0.3])
        return (x + sc.roll(x, 1))[::-1]

    assert written(cone_of(circuit)) == "add(source[0.7, 0.3], source[0.8, 0.2])"


def test_like_elements_share_their_words_and_differ_in_columns():
    cone = cone_of(lambda enc: enc.encode_each([0.5, 0.5, 0.5, 0.25]) + np.array([7, 8, 7, 7]), range(4))
    assert names(cone) == ["source", "column", "add"]
    firsts, groups = cone.distinct()
    assert firsts[groups].tolist() == [0, 1, 0, 3]


def test_streams_of_one_source_compare_one_outcome():
    cone = cone_of(lambda enc: enc.encode_each([0.2, 0.7], shared=True).sum())
    outcome = "source[0.3, 0.5, 0.2]"
    assert written(cone) == f"add(scale(less(1, {outcome})), scale(less(0, {outcome})))"
    assert names(cone).count("source") == 1


def test_a_delay_reads_another_value_of_its_source_once_it_has_filled():
    def circuit(enc):
        x = enc.encode(0.25)
        return x + x.delay(3)

    cone = cone_of(circuit)
    assert written(cone) == "add(source[0.75, 0.25], where(less(clock, 3), 0, source[0.75, 0.25]))"
    assert (names(cone).count("source"), cone.lags, cone.variables) == (2, {0, 3}, [])
    assert written(cone_of(circuit, stop=3)) == "add(source[0.75, 0.25], 0)"


def test_a_register_is_a_variable_with_a_next_value():
    cone = cone_of(lambda enc: sc.scan(lambda s, x: (sc.minimum(s + x, 3), s), 1, enc.encode(0.25)))
    assert written(cone) == "variable0"
    assert [written(cone, x) for x in cone.following] == ["minimum(add(variable0, source[0.75, 0.25]), 3)"]
    assert cone.variables[0].start.tolist() == [1]


def test_a_delay_is_stored_where_a_register_has_seen_its_source():
    def circuit(enc):
        x = enc.encode(0.25)
        return sc.scan(lambda s, x: (s ^ x, s), 0, x) + x.delay(2)

    cone = cone_of(circuit)
    assert [x.age for x in cone.variables] == [0, 1, 2]
    assert [written(cone, x) for x in cone.following[1:]] == ["source[0.75, 0.25]", "variable1"]
    assert cone.lags == {0}


def test_elements_that_share_sources_differently_need_cones_of_their_own():
    def circuit(enc):
        x = enc.encode_each([0.5] * 3)
        return x & x[::-1]  # The middle element meets itself.

    with pytest.raises(unfold.UnlikeElements) as unlike:
        cone_of(circuit, range(3))
    first, middle, last = unlike.value.groups
    assert first == last != middle


def test_too_many_elements_at_once_are_solved_in_parts(monkeypatch):
    def circuit(enc):
        return enc.encode_each(values) & enc.encode(0.5)

    values = np.linspace(0, 1, 20)
    monkeypatch.setattr(unfold, "_MOST_INDICES", 2)
    with pytest.raises(unfold.TooManyElements):
        cone_of(circuit, range(20))
    assert sc.Architecture(circuit).exact() == pytest.approx(values / 2)


def test_a_large_tree_of_multiplexers_becomes_a_chain():
    def depth(cone, number):
        word = cone.words[number]
        return 1 + depth(cone, word.operands[-1]) if word.name == "where" else 0

    for bits, expected in ((3, 3), (4, 16)):
        cone = cone_of(lambda enc, bits=bits: sc.select(enc.uniform(bits), enc.encode_each([0.5] * 2**bits)))
        assert depth(cone, cone.output) == expected


def test_the_clock_counts_until_the_delays_fill_and_then_goes_round():
    cone = cone_of(lambda enc: enc.counter(2) + enc.encode(0.5).delay(2))
    readings, shares = Clock(cone, range(8)).shares()  # It reads 0, 1, 2, 3, 4, 5, 2, 3.
    assert dict(zip(readings, 8 * shares, strict=True)) == {0: 1, 1: 1, 2: 2, 3: 2, 4: 1, 5: 1}
    readings, shares = Clock(cone, Endless.LONG_RUN).shares()
    assert dict(zip(readings, shares, strict=True)) == dict.fromkeys([2, 3, 4, 5], 0.25)


def test_the_outcomes_of_a_sum_merge_into_one_row_for_each_total():
    cone = cone_of(lambda enc: enc.encode_each([0.5] * 4).sum())
    table, _ = Outcomes(cone, cone.output, np.array([0]), {}).given(np.array([0]), {})
    assert table.values[cone.output].tolist() == [0, 1, 2, 3, 4]
    assert (16 * table.chances).tolist() == [1, 4, 6, 4, 1]
