"""A damaged file gives a result or one of our own errors."""

import json
import random
import re

import numpy as np
import pytest

from stochastic.circuits.netlists.read import read_netlist
from stochastic.core.errors import StochasticError
from stochastic.reliability.field_data.failures import read_failures
from stochastic.reliability.formats.load import load
from stochastic.reliability.formats.yaml_file import read_yaml
from stochastic.reliability.model.wiring import Wiring
from tests.circuits.netlists.test_blif import BLIF
from tests.circuits.netlists.test_verilog import STRUCTURE
from tests.reliability.formats.samples import EVERYTHING, EXAMPLES, FAILURES, save

ROUNDS = 600
SURPRISES = [
    *(
        "",
        "0",
        "-1",
        "2",
        "0.5",
        "1e308",
        "1e-320",
        "1e999",
        ".nan",
        "9" * 5000,
        "null",
        "true",
        "50%",
        "1,000",
    ),
    *("[]", "{}", "[[]]", "[1]", "{a: 1}", "*pump", "&pump ", "<<", "? ", "- ", "!!set ", "|", "---\n", "#"),
    *(
        '"',
        "'",
        "\\",
        "\\ud800",
        "\n",
        "\t",
        " ",
        ",",
        ";",
        ":",
        "(",
        "=",
        "\x00",
        "\x1b",
        "\u2028",
        "\u00e9",
    ),
    *(
        "<or/>",
        "<pi/>",
        "<system-mission-time/>",
        '<include file="m.xml"/>',
        "&amp;",
        "<!--",
        "MGL",
        "phi-factor",
    ),
]


def mutated(text, rng):
    """Tokens, or whole lines, are replaced, dropped, doubled or swapped; now and then a byte changes."""
    for _ in range(rng.choice((1, 1, 2, 3))):
        parts = re.findall(rng.choice((r"[\w.+-]+|\s+|.", r".*\n?", r'"[^"]*"|\[[^][]*\]|\{[^{}]*\}|.|\n')), text)
        spots = [i for i, part in enumerate(parts) if part.strip()] or [0]
        i, j = rng.choice(spots), rng.choice(spots)
        parts = parts or [""]
        surprise = rng.choice(SURPRISES)
        parts[i], parts[j] = rng.choice(
            [
                (surprise, parts[j]),
                (f'"{surprise}"', parts[j]),
                (parts[i] + surprise, parts[j]),
                (parts[i] * 2, parts[j]),
                (parts[j], parts[j]),
                (parts[j], parts[i]),
                ("", parts[j]),
            ]
        )
        text = "".join(parts)
    raw = bytearray(text.encode())
    if raw and rng.random() < 0.05:
        raw[rng.randrange(len(raw))] = rng.randrange(256)
    return bytes(raw)


def check_model(source, **options):
    model = load(source, **options)
    wiring = Wiring(model)
    wiring.below(model.working_level())
    for states in wiring.probabilities(model.mission_times()):
        assert (states >= 0).all() and np.allclose(states.sum(axis=1), 1)


def check_netlist(path):
    netlist = read_netlist(path)
    driven = {*netlist.inputs, *dict(netlist.constants), *(x.name for x in netlist.flip_flops)}
    for gate in netlist.gates:
        assert driven.issuperset(gate.inputs) and gate.name not in driven
        driven.add(gate.name)
    assert driven.issuperset(netlist.outputs)


def check_failures(path):
    failures = read_failures(path, ("unit.1", "unit.2"))
    for part in (failures.times, failures.states):
        assert part is None or (len(part) == len(failures.lines) and np.isfinite(part).all() and part.min() >= 0)


FORMATS = {
    "m.yaml": (EVERYTHING, check_model),
    "m.json": (json.dumps(read_yaml(EVERYTHING, "m").data, indent=1), check_model),
    "m.xml": ((EXAMPLES / "cooling.xml").read_text(), check_model),
    "m.bench": ((EXAMPLES / "full-adder.bench").read_text(), check_netlist),
    "m.blif": (BLIF, check_netlist),
    "m.v": (STRUCTURE, check_netlist),
    "m.csv": (FAILURES, check_failures),
}


@pytest.mark.filterwarnings("error", "ignore::stochastic.core.errors.StochasticWarning")
@pytest.mark.parametrize("name", FORMATS)
def test_a_damaged_file_is_read_or_refused_with_its_name(tmp_path, name):
    text, check = FORMATS[name]
    refused = 0
    for seed in range(ROUNDS):
        path = save(tmp_path, name, mutated(text, random.Random(seed)))
        try:
            check(path)
        except StochasticError as error:
            assert str(error).startswith(f"{path}:"), seed
            refused += 1
    assert 0 < refused < ROUNDS


@pytest.mark.filterwarnings("error", "ignore::stochastic.core.errors.StochasticWarning")
@pytest.mark.parametrize(
    ("name", "settings"),
    [
        (
            "m.yaml",
            ["filter.stages[1].rate=0.5", "all.inputs=[ring, both]", "flood.q=0.1", "copulas.0.alpha=1"],
        ),
        ("m.xml", ["pump-rate=1e-5", "valve.q=0.5", "pumps.beta=0.1", "too-few-pumps.k=3"]),
    ],
)
def test_a_damaged_setting_is_applied_or_refused(tmp_path, name, settings):
    model = load(save(tmp_path, name, FORMATS[name][0]))
    refused = 0
    for seed in range(ROUNDS // 2):
        rng = random.Random(seed)
        try:
            check_model(model, set=[mutated(rng.choice(settings), rng).decode(errors="surrogateescape")])
        except StochasticError:
            refused += 1
    assert 0 < refused < ROUNDS // 2
