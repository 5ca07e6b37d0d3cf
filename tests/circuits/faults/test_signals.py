"""Faults at probes and sources, held to closed forms, and what all faults have in common."""

import pickle

import numpy as np
import pytest

import stochastic as sc
from stochastic.circuits.schedule.schedule import scheduled
from stochastic.core.program.products import Products
from tests.circuits.hardware.designs import divider, memories, sources
from tests.support import ENCODINGS, is_plausible

pytestmark = pytest.mark.filterwarnings("ignore:.*(pattern in time|are correlated|binary digits)")

AFTER = {
    "flip": lambda p, q: p + q - 2 * p * q,
    "stuck-0": lambda p, q: p * (1 - q),
    "stuck-1": lambda p, q: p + q - p * q,
}
# Each test of a meaning runs on whole arrays, and again in single gates, where no gate's fault ever strikes.
BOTH_WAYS = pytest.mark.parametrize("way", [{}, {"gates": 1e-30}], ids=["arrays", "gates"])
UNREACHED = pytest.mark.filterwarnings("ignore:the rate of gates")


def product(enc):
    return sc.probe(enc.encode(0.5), "x") & enc.encode_each(0.4)


@BOTH_WAYS
@pytest.mark.parametrize("fault", AFTER)
def test_a_product_has_its_closed_form(way, fault):
    faulty = sc.Architecture(product).with_faults(sources=0.1, probes={"x": 0.2}, fault=fault, **way)
    expected = AFTER[fault](AFTER[fault](0.5, 0.1), 0.2) * AFTER[fault](0.4, 0.1)
    assert faulty.exact() == pytest.approx(expected)
    assert is_plausible(round(faulty.run(2**14, 4, seed=1).mean * 2**16), 2**16, expected)


@UNREACHED
@BOTH_WAYS
@pytest.mark.parametrize("fault", AFTER)
def test_each_digit_of_a_signed_number_fails_and_its_range_stays_for_bipolar_values(way, fault):
    signed = sc.Architecture(lambda enc: sc.probe(enc.encode([0.2, 0.3, 0.5]) - 1, "n"))  # -1 is 11 in binary.
    faulty = signed.with_faults(probes={"n": 0.1}, fault=fault, **way)
    mean = AFTER[fault](0.7, 0.1) - 2 * AFTER[fault](0.2, 0.1)
    assert faulty.exact() == pytest.approx(mean) and faulty.exact(bipolar=True) == pytest.approx(2 * mean)
    assert faulty.run(64, seed=1, bipolar=True).mean == 2 * faulty.run(64, seed=1).mean


@BOTH_WAYS
def test_only_the_readers_of_what_probe_returned_see_its_faults(way):
    def circuit(enc):
        x = enc.encode(0.5)
        return x ^ sc.probe(x, "x")

    assert sc.Architecture(circuit).with_faults(probes={"x": 0.1}, **way).exact() == pytest.approx(0.1)


@UNREACHED
@BOTH_WAYS
def test_every_kind_of_source_fails_but_an_input(way):
    def circuit(enc):
        stored = sc.Stream.from_ints(np.arange(enc.length) % 4)
        made = [enc.uniform(2), enc.lfsr([2, 1]), enc.counter(2), enc.sobol(2, 2), stored, enc.encode([0, 0.5, 0.5])]
        return sc.stack([*made, enc.input("x", 1, 2)])

    arch = sc.Architecture(circuit)
    plain, flipped = (x.record(50, 1)["out"].to_numpy() for x in (arch, arch.with_faults(sources=1, **way)))
    assert np.array_equal(flipped[:-1], 3 - plain[:-1]) and np.array_equal(flipped[-1], plain[-1])


@BOTH_WAYS
def test_nested_streams_are_made_of_faultless_bits_and_fail_on_their_own(way):
    def circuit(enc):
        x = enc.encode(0.5)
        return sc.stack([x ^ enc.encode(p, correlated_with=x) for p in (0.5, 0.8)])

    differ = AFTER["flip"](0.1, 0.1)
    faulty = sc.Architecture(circuit).with_faults(sources=0.1, **way)
    assert faulty.exact() == pytest.approx([differ, AFTER["flip"](0.3, differ)])


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_the_circuit_keeps_its_own_bits_and_faults_are_bernoulli(encoding):
    arch = sc.Architecture(lambda enc: sc.stack([sc.probe(enc.encode(0.3), "x"), enc.encode(0.6)]))
    plain, faulty = (x.record(5000, 1, encoding=encoding)["out"] for x in (arch, arch.with_faults(probes={"x": 0.2})))
    strikes, untouched = plain.to_numpy() ^ faulty.to_numpy()
    assert not untouched.any() and is_plausible(strikes.sum(), 5000, 0.2)
    assert is_plausible((strikes[::2] & strikes[1::2]).sum(), 2500, 0.04)


@pytest.mark.parametrize("design", [memories, sources])
@pytest.mark.parametrize("rate", [0, 1e-30])
def test_without_a_strike_the_means_are_the_same(design, rate):
    arch = sc.Architecture(design)
    plain, faulty = (x.run(80, seed=1, bipolar=True, backend="numpy") for x in (arch, arch.with_faults(sources=rate)))
    assert all(np.array_equal(faulty.mean[name], means) for name, means in plain.mean.items())


def test_a_probe_in_a_step_widens_a_long_register():
    def counter(enc):
        return sc.scan(lambda s: (sc.minimum(sc.probe(s, "s") + 1, 40_000), s), 0)

    signals = sc.Architecture(counter).with_faults(probes={"s": 0.01}).record(3000, seed=1)
    held, read = (signals[name].to_numpy().astype(int) for name in ("out", "s"))
    assert signals["s"].top == 2**16 - 1 and np.array_equal(held[1:], np.minimum(read[:-1] + 1, 40_000))
    assert is_plausible(np.bitwise_count(held ^ read).sum(), 16 * 3000, 0.01)


def test_a_layer_with_failing_inputs_is_still_one_sum_of_products():
    def layer(enc):
        x, w = enc.encode_each(np.full((20, 1, 64), 0.5)), enc.encode_each(np.full((10, 64), 0.5))
        return sc.multiply(sc.probe(x, "x"), w, bipolar=True).sum(-1)

    traced = sc.Architecture(layer).with_faults(sources=0.01, probes={"x": 0.01})._traced(64)
    assert any(isinstance(step, Products) for step in scheduled(traced.nodes, 64).steps)


def test_a_study_measures_against_the_faultless_circuit():
    (row,) = (
        sc.Architecture(product).with_faults(gates=0.1).study(lengths=[4096], repeats=30, seed=1, confidence=0.999).rows
    )
    assert row.bias_interval[0] < 0.06 < row.bias_interval[1] < 0.07


def test_a_checkpoint_resumes_only_the_same_faults(tmp_path):
    arch, file = sc.Architecture(divider, 3), tmp_path / "run.ckpt"
    faulty = pickle.loads(pickle.dumps(arch.with_faults(gates=0.01)))
    faulty.run(1024, seed=1, checkpoint=file)
    assert faulty.run(2048, checkpoint=file).mean == faulty.run(2048, seed=1).mean
    with pytest.raises(sc.InputError):
        arch.with_faults(gates=0.02).run(2048, checkpoint=file)


def test_a_rate_that_reaches_nothing_gets_a_warning():
    def circuit(enc):
        return sc.probe(enc.input("x", 1, 1), "x"), sc.probe(enc.encode(0.5), "unused")

    arch = sc.Architecture(lambda enc: circuit(enc)[0])
    for name, rate in {"gates": 0.1, "flip_flops": 0.1, "sources": 0.1, "probes": {"unused": 0.1}}.items():
        with pytest.warns(sc.StochasticWarning, match=f"the rate of {name}.* changes no output"):
            assert arch.with_faults(**{name: rate}).run(64).mean == 1


@pytest.mark.parametrize(
    ("use", "words"),
    [
        (lambda arch: arch.with_faults(gates=1.5), "rate of gates must be a number from 0 to 1"),
        (lambda arch: arch.with_faults(probes={"x": float("nan")}), r"rate of probes\['x'\]"),
        (lambda arch: arch.with_faults(probes=0.1), "dict of names and rates"),
        (lambda arch: arch.with_faults(fault="stuck"), "unknown fault"),
        (lambda arch: arch.with_faults(probes={"xx": 0}).run(64), "no probe 'xx'.*did you mean 'x'"),
        (
            lambda arch: arch.with_faults(gates=0.1).with_faults(sources=0.1),
            "`with_faults` takes an architecture without",
        ),
        (lambda arch: arch.with_faults(gates=0.1).cost(), "`cost` takes an architecture without faults"),
        (lambda arch: arch.with_faults(gates=0.1).to_verilog("never"), "`to_verilog` takes an architecture without"),
        (lambda arch: sc.circuit(arch.with_faults(gates=0.1)), "`circuit` takes an architecture without faults"),
    ],
)
def test_a_mistake_is_named(use, words):
    with pytest.raises(sc.InputError, match=words):
        use(sc.Architecture(product))


def test_a_code_that_an_operation_cannot_take_is_blamed_on_the_faults():
    chosen = sc.Architecture(lambda enc: sc.select(enc.encode([0.2, 0.3, 0.5]), [4, 5, 6]))
    with pytest.raises(sc.InputError, match=r"test_signals.py:\d+: the index runs from 0 to 3.*only with the faults"):
        chosen.with_faults(sources=0.1).run(64)
