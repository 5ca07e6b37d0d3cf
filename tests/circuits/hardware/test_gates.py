import numpy as np
import pytest

import stochastic as sc
from stochastic.circuits.hardware.single_gates import Gates
from tests.circuits.hardware.designs import DESIGNS, divider
from tests.circuits.netlists.plain import simulate
from tests.support import is_plausible

pytestmark = pytest.mark.filterwarnings("ignore::stochastic.core.errors.StochasticWarning")


def of_three(function, values=(0.5, 0.4, 0.3)):
    return sc.Architecture(lambda enc: function(*map(enc.encode, values)))


class Recorder:
    """An encoder that keeps its streams, and gives them again once `kept` is set."""

    def __init__(self, encoder):
        self.encoder, self.length, self.made, self.kept = encoder, encoder.length, [], None

    def __getattr__(self, name):
        def call(*arguments, **options):
            if self.kept is None:
                self.made.append(getattr(self.encoder, name)(*arguments, **options))
            return self.made[-1] if self.kept is None else next(self.kept)

        return call


@pytest.mark.parametrize("design", DESIGNS)
def test_the_gates_give_the_bits_of_stored_streams(design):
    recorder = Recorder(sc.Encoder(80, seed=1))
    stored = design(recorder)
    recorder.kept = iter(recorder.made)
    gates = Gates(sc.Architecture(lambda enc: design(recorder))._traced(80), "design")
    netlist, ones = gates.driven(80)
    assert not ones and all(len(x.inputs) == {"not": 1, "buf": 1, "mux": 3}.get(x.type, 2) for x in gates.netlist.gates)
    cycles = simulate(netlist, [{}] * 80)
    for key, stream in (stored if isinstance(stored, dict) else {"output": stored}).items():
        states = stream.to_numpy().astype(int)
        for index in np.ndindex(stream.shape):
            name = f"{key}{list(index) or ''}"
            digits = [name] if name in cycles[0] else [x for x in cycles[0] if x.startswith(f"{name}.bit(")]
            found = [sum(cycle[x] << place for place, x in enumerate(digits)) for cycle in cycles]
            assert found == (states[index] % 2 ** len(digits)).tolist(), name


@pytest.mark.parametrize(
    ("function", "gates", "flip_flops", "sources", "depth"),
    [
        (lambda a, b, c: a, {}, 0, 1, 0),
        (lambda a, b, c: ~a, {"not": 1}, 0, 1, 1),
        (lambda a, b, c: a * b, {"and": 1}, 0, 2, 1),
        (lambda a, b, c: ~(a ^ b), {"xnor": 1}, 0, 2, 1),
        (lambda a, b, c: ~(a & b) | c, {"nand": 1, "or": 1}, 0, 3, 2),
        (lambda a, b, c: a | ~b, {"not": 1, "or": 1}, 0, 2, 2),
        (lambda a, b, c: (a & b) | (b & c) | (a & c), {"and": 3, "or": 2}, 0, 3, 3),
        (lambda a, b, c: sc.where(c, a, b), {"mux": 1}, 0, 3, 1),
        (lambda a, b, c: ~sc.where(~c, a, b), {"mux": 1, "not": 1}, 0, 3, 2),
        (lambda a, b, c: a + b, {"xor": 1, "and": 1}, 0, 2, 1),
        (lambda a, b, c: a + b + c, {"xor": 2, "and": 2, "or": 1}, 0, 3, 3),
        (lambda a, b, c: sc.stack([a, a, a]) & b, {"and": 3}, 0, 2, 1),
        (lambda a, b, c: sc.stack([a & b, a | b])[0], {"and": 1}, 0, 2, 1),
        (lambda a, b, c: a.delay(2) & a.delay(100), {"and": 1}, 100, 1, 1),
        (lambda a, b, c: sc.scan(lambda q, x: (q ^ x, q), 1, a), {"xor": 1}, 1, 1, 1),
    ],
)
def test_cost_is_what_one_counts_by_hand(function, gates, flip_flops, sources, depth):
    cost = of_three(function).cost()
    assert (cost.gates, cost.flip_flops, cost.sources, cost.depth) == (gates, flip_flops, sources, depth)


def nested(enc):
    a = enc.encode(0.3)
    return a ^ enc.encode(0.7, correlated_with=a)


def shared(enc):
    a = enc.encode_each([0.3], shared=True)
    return a ^ enc.encode_each([0.7], correlated_with=a)


def test_the_encoder_costs_nothing():
    assert [sc.Architecture(x).cost().to_dict() for x in (nested, shared)] == 2 * [
        {"gates": {"xor": 1}, "total_gates": 1, "flip_flops": 0, "sources": 1, "depth": 1}
    ]
    choice = sc.Architecture(lambda enc: sc.select(enc.encode([0.1, 0.2, 0.3, 0.4]), enc.encode_each([0.5] * 4)))
    assert choice.cost().gates == {"mux": 3}
    cost = sc.Architecture(divider, bits=12).cost()
    assert (cost.flip_flops, cost.sources) == (12, 3) and "flip-flops  12" in str(cost)
    assert sc.Architecture(lambda enc: enc.encode_each(np.full((4, 5), 0.5)).any()).cost().sources == 20


E = 0.1


@pytest.mark.parametrize(
    ("architecture", "fault", "cycles", "wrong"),
    [
        (of_three(lambda a, b, c: a & b), "flip", None, E),
        (of_three(lambda a, b, c: a & b), "stuck-0", None, E * 0.2),
        (of_three(lambda a, b, c: a), "flip", None, 0),
        (sc.Architecture(nested), "stuck-0", None, E * 0.4),
        (sc.Architecture(shared), "stuck-1", None, E * 0.6),
        (sc.Architecture(lambda enc: enc.uniform(2) == 3), "stuck-0", None, E / 4),
        (
            sc.Architecture(lambda enc: sc.mvel(enc.encode([0.5, 0.3, 0.2]), 2) & enc.encode(0.5)),
            "stuck-0",
            None,
            E / 10,
        ),
        (of_three(lambda a, b, c: sc.stack([a & b, a & b])), "flip", None, 1 - (1 - E) ** 2),
        (of_three(lambda a, b, c: (a & b).delay(2)), "flip", 2, 0),
        (of_three(lambda a, b, c: sc.scan(lambda q, x: (q ^ x, q), 0, a)), "flip", 6, (1 - (1 - 2 * E) ** 5) / 2),
        (sc.Architecture(lambda enc: enc.counter(2).bit(1) & enc.encode(0.5)), "stuck-0", 2, 0),
        (sc.Architecture(lambda enc: enc.counter(2).bit(1) & enc.encode(0.5)), "stuck-0", 3, E / 2),
    ],
)
def test_faulty_gates_on_the_architectures_own_values(architecture, fault, cycles, wrong):
    result, cost = (
        sc.circuit(architecture, gate_error=E, fault=fault, cycles=cycles, length=2**17, seed=1),
        architecture.cost(),
    )
    assert is_plausible(result.failures, result.length, wrong)
    assert (result.gates, result.flip_flops) == (cost.total_gates, cost.flip_flops)


def test_too_many_gates_are_refused():
    with pytest.raises(sc.LimitError, match="limit of 1,000,000 gates"):
        sc.Architecture(lambda enc: enc.uniform(30, 300) * enc.uniform(30, 300)).cost()


@pytest.mark.parametrize("option", [{"input_p": 0.3}, {"scan": True}, {"top": "m"}])
def test_options_of_files_are_refused_by_name(option):
    with pytest.raises(sc.InputError, match=f"{next(iter(option))} is for netlist files"):
        sc.circuit(sc.Architecture(divider), gate_error=0.1, **option)
