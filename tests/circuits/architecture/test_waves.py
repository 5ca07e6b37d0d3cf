"""`write_vcd`, `plot_waves` and `plot_wiring` show the right states under the right names."""

import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from matplotlib.figure import Figure
from vcd.reader import TokenKind, tokenize

import stochastic as sc
from stochastic.circuits.plots import waves
from tests.circuits.hardware.designs import divider, memories, sources

pytestmark = pytest.mark.filterwarnings("ignore:.*(pattern in time|binary digits)")


def read_vcd(path):
    """Gives each variable's state at every unit of time, in the order of their declarations."""
    declared, now, states = {}, {}, []
    for token in tokenize(io.BytesIO(path.read_bytes())):
        if token.kind is TokenKind.VAR:
            declared[token.var.id_code] = token.var
        elif token.kind is TokenKind.CHANGE_TIME:
            states += [dict(now)] * (token.time_change - len(states))
        elif token.kind in (TokenKind.CHANGE_SCALAR, TokenKind.CHANGE_VECTOR):
            variable, code = declared[token.data.id_code], int(token.data.value)
            is_negative = variable.type_.value == "integer" and code >> variable.size - 1
            now[variable.id_code] = code - (is_negative << variable.size)
    return [(x.ref_str, [state[key] for state in states]) for key, x in declared.items()]


@given(arrays(np.int64, array_shapes(max_side=4), elements=st.integers(-3, 3) | st.integers(-(2**61), 2**61)))
def test_a_vcd_file_has_every_state_of_every_element(tmp_path_factory, states):
    file = tmp_path_factory.getbasetemp() / "states.vcd"
    stream = sc.Stream.from_ints(states)
    sc.write_vcd(file, {"x": stream, "is_zero": stream.reshape(-1)[0] == 0})
    expected = [("x" + "".join(f"[{i}]" for i in index), states[index].tolist()) for index in np.ndindex(stream.shape)]
    assert read_vcd(file) == [*expected, ("is_zero", [int(x == 0) for x in expected[0][1]])]


def test_a_name_cannot_break_the_file(tmp_path):
    x = sc.Stream.from_bits("01")
    with pytest.warns(sc.StochasticWarning, match="'a b' is a_b_"):
        sc.write_vcd(tmp_path / "x.vcd", {"a b": x, "a_b": x, "$end\n": x, 3: x})
    assert [name for name, _ in read_vcd(tmp_path / "x.vcd")] == ["a_b_", "a_b", "_end_", "_3"]


@pytest.mark.parametrize(
    ("signals", "words"),
    [
        (lambda x: x, "takes a dict of streams"),
        (lambda x: {}, "no stream"),
        (lambda x: {"x": [0, 1]}, "'x' is list"),
        (lambda x: {"x": x, "y": x.during(0, 2)}, "'x' has 3 and 'y' has 2"),
    ],
)
def test_wrong_signals_are_refused_and_nothing_is_written(signals, words, tmp_path):
    for use in (sc.plot_waves, lambda wrong: sc.write_vcd(tmp_path / "x.vcd", wrong)):
        with pytest.raises(sc.InputError, match=words):
            use(signals(sc.Stream.from_bits("011")))
    assert not list(tmp_path.iterdir())


def test_too_many_values_are_refused(tmp_path):
    with pytest.raises(sc.LimitError, match="during"):
        sc.write_vcd(tmp_path / "x.vcd", {"x": sc.Encoder(2**24 + 1, seed=1).encode(0.5)})


def test_each_row_follows_its_states():
    signals = sc.Architecture(divider).record(100, seed=1)
    ax = sc.plot_waves(signals, Figure().subplots())
    assert [name.get_text() for name in ax.get_yticklabels()] == ["x", "count", "out"]
    for line, stream in zip(ax.lines, signals.values(), strict=True):
        assert np.corrcoef(line.get_ydata()[:-1], stream.to_numpy())[0, 1] == pytest.approx(1)
    assert {text.get_text() for text in ax.texts} == {"0", str(signals["count"].to_numpy().max())}


def test_what_is_not_drawn_is_said(monkeypatch):
    monkeypatch.setattr(waves, "MAX_DRAWN_POSITIONS", 8)
    enc = sc.Encoder(20, seed=1)
    with pytest.warns(match="first 8 of 20 positions"), pytest.warns(match="33 of 101 streams"):
        ax = sc.plot_waves({"x": enc.encode_each(np.full(100, 0.5)), r"$\y$": enc.encode(0.5)}, Figure().subplots())
    assert ax.get_yticklabels()[-1].get_text() == r"\$\y\$" and ax.get_xlim() == (0, 8)


def test_the_wiring_has_a_box_for_each_operation_however_large_the_arrays():
    def counters(enc):
        x = sc.probe(enc.encode_each(np.full((50, 20), 0.5)), "x")
        return {"y": sc.scan(lambda s, x: ((sc.probe(s, "count") + x) % 4, s > 1), 0, x[::2])}

    ax = sc.plot_wiring(sc.Architecture(counters).with_faults(gates=0.1), Figure().subplots())
    titles = sorted(text.get_text().partition("\n")[0] for text in ax.texts if text.get_text())
    assert titles == ["1", "add", "count", "encode_each", "less than", "register", "remainder 4", "x", "y"]


@pytest.mark.parametrize("design", [memories, sources])
def test_no_two_boxes_of_the_wiring_overlap(design):
    ax = sc.plot_wiring(sc.Architecture(design), Figure().subplots(), length=80)
    boxes = [patch.get_path().get_extents() for patch in ax.patches]
    assert len(boxes) > 30 and all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_the_wiring_refuses_what_it_cannot_draw():
    with pytest.raises(sc.InputError, match="Architecture"):
        sc.plot_wiring(divider)
    with pytest.raises(sc.LimitError, match="in place of a Python loop"):
        sc.plot_wiring(sc.Architecture(lambda enc: sum(enc.encode(0.5) for _ in range(150))))
