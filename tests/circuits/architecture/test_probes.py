"""`probe` and `record`: the right bits under the right names, and nothing else changed."""

import numpy as np
import pytest

import stochastic as sc

pytestmark = pytest.mark.filterwarnings("ignore:.*(pattern in time|are correlated)")


def divider(enc, probe=sc.probe):
    def step(count, x, y, r):
        z = r < probe(count, "count")
        probe(count * 3 - y, "unused")
        return sc.clip(count + x - (z & y), 0, 15), z

    return sc.scan(step, 0, probe(enc.encode(0.3), "x"), enc.encode(0.8), enc.uniform(4))


def tangled(enc, probe):
    ramp, clock = (sc.Stream.from_numbers(np.arange(enc.length) % n, below=2) for n in (5, 3))
    probe(clock, "clock"), probe(7, "seven")
    x = probe(enc.encode_each([0.3, 0.6]), "xs")
    nested = enc.encode_each([0.5, 0.5], correlated_with=x)
    return probe(probe(x.delay(1), "late").delay(2) + nested, "sum") + ramp + clock + divider(enc, probe)


@pytest.mark.parametrize("encoding", ["bernoulli", "non-bernoulli", "sobol", "lfsr"])
def test_record_has_the_bits_of_a_plain_loop(encoding):
    signals = sc.Architecture(divider).record(length=200, seed=1, encoding=encoding, lfsr_width=12)
    enc = sc.Encoder(200, encoding, 1, lfsr_width=12)
    xs, ys, rs = (s.to_numpy().tolist() for s in (enc.encode(0.3), enc.encode(0.8), enc.uniform(4)))
    count, rows = 0, []
    for x, y, r in zip(xs, ys, rs, strict=True):
        rows.append((x, count, 3 * count - y, int(r < count)))
        count = min(15, max(0, count + x - (r < count and y)))
    assert list(signals) == ["x", "count", "unused", "out"]
    assert np.array_equal([stream.to_numpy() for stream in signals.values()], np.transpose(rows))


def test_a_probe_changes_no_bit_no_cost_and_no_checkpoint(tmp_path):
    plain, probed = sc.Architecture(tangled, lambda x, name: x), sc.Architecture(tangled, sc.probe)
    assert probed.cost(300) == plain.cost(300)
    first = plain.run(300, seed=1, checkpoint=tmp_path / "a.ckpt").mean
    assert np.array_equal(probed.run(300, checkpoint=tmp_path / "a.ckpt").mean, first)
    signals = probed.record(300, seed=1)
    assert np.array_equal(signals["out"].mean(), first)
    assert signals["seven"].mean() == 7 and signals["clock"].mean() == pytest.approx(2 / 3)


def test_a_probe_does_nothing_outside_an_architecture():
    x = sc.Stream.from_bits("0110")
    assert sc.probe(x, "x") is x and sc.probe(3, "x") == 3
    twice = sc.scan(lambda s, x: (sc.probe(x, "a"), sc.probe(s, "a")), 0, x)
    assert twice.to_numpy().tolist() == [0, 0, 1, 1]


@pytest.mark.parametrize(
    ("form", "names"),
    [(lambda x: x, ["out"]), (lambda x: (x, ~x), ["out_0", "out_1"]), (lambda x: {"a b": x, "y": x}, ["a_b", "y"])],
)
@pytest.mark.filterwarnings("ignore:some names")
def test_outputs_have_the_names_of_their_ports_and_all_positions(form, names, tmp_path):
    arch = sc.Architecture(lambda enc: form(enc.encode(0.5).during(10, 20)))
    signals, verilog = arch.record(64), arch.to_verilog(tmp_path, length=64)[0].read_text()
    assert list(signals) == names and all(f"output wire {name}" in verilog for name in names)
    assert {stream.length for stream in signals.values()} == {64}


def test_one_name_for_two_signals_names_both_lines():
    def twice(enc):
        x = sc.probe(sc.probe(enc.encode(0.5), "x"), "x")
        return sc.probe(~x, "x")

    first = twice.__code__.co_firstlineno + 1
    with pytest.raises(sc.InputError, match=rf"test_probes.py:{first + 1}: .*'x'.*test_probes.py:{first};"):
        sc.Architecture(twice).run(64)


@pytest.mark.parametrize(
    ("circuit", "words"),
    [
        (lambda enc: sc.probe("x", enc.encode(0.5)), "name must be text"),
        (lambda enc: sc.probe((enc.encode(0.5),) * 2, "pair")[0], "probe each member"),
        (lambda enc: ~sc.probe(enc.encode(0.5), "out"), "name of an output"),
    ],
)
def test_a_mistake_points_at_the_probe(circuit, words):
    with pytest.raises(sc.InputError, match=rf"test_probes.py:\d+: .*{words}"):
        sc.Architecture(circuit).record(64)
