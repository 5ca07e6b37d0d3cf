"""The keys of each kind of entry in a model file, with their shapes for the JSON Schema."""

from collections.abc import Mapping

from stochastic.core.gates import GATE_TYPES
from stochastic.core.gates.keys import Schema, list_of, shape
from stochastic.core.limits import MAX_CHOICES, MAX_COMPONENTS, MAX_GATES, MAX_STATES

Keys = Mapping[str, Schema]


def _described(text: str, schema: Schema) -> Schema:
    return {"description": text, **schema}


def _by_name(entry: Schema, most: int = MAX_COMPONENTS) -> Schema:
    return {"type": "object", "maxProperties": most, "additionalProperties": entry}


DESCRIPTION = _described("Free text.", {"type": ["string", "number"]})

CAUSE_LAW_KEYS: Keys = {
    "q": _described("Probability of having failed.", shape("probability")),
    "p": _described("Probability of working.", shape("probability")),
    "life": _described("Time to failure.", shape("distribution")),
}
CAUSE_KEYS: Keys = {
    "name": shape("name"),
    "members": shape("names"),
    **CAUSE_LAW_KEYS,
    "repair": _described("Time to mend it as one event.", {"anyOf": [shape("distribution"), {"const": "never"}]}),
    "test_interval": _described("It stays hidden until the next test, which mends it.", shape("positive")),
}

CREW_KEYS: Keys = {
    "name": shape("name"),
    "size": _described("How many members it repairs at once; default 1.", shape("from_1")),
    "members": _described("The repaired components that it serves.", shape("names")),
    "order": _described(
        "listed (default): an earlier member goes first, even if a repair is under way. arrival: first come, first "
        "served.",
        {"enum": ["listed", "arrival"]},
    ),
    "cost": _described("Of each fitter.", shape("non_negative")),
}
MARKOV_KEYS: Keys = {
    "rates": _described(
        "Entry j of row i leads from state i to state j; the diagonal is ignored.",
        {**list_of(list_of(shape("number"), least=2), least=2), "maxItems": MAX_STATES},
    ),
    "start": _described(
        "A state, or a probability for each; default the top.",
        {"anyOf": [shape("from_0"), list_of(shape("probability"), least=2)]},
    ),
}

_COPY_KEYS: Keys = {
    "count": _described("Independent copies, called NAME.1, NAME.2, ...", shape("from_1")),
    "cost": _described("Cost of one copy.", shape("non_negative")),
    "uses": _described("What one copy needs of each resource, such as weight.", _by_name(shape("non_negative"))),
    "dormancy": _described("How fast it ages as a waiting spare: 0 is cold, 1 is hot.", shape("probability")),
    "description": DESCRIPTION,
}
COMPONENT_KEYS: Keys = {
    **CAUSE_LAW_KEYS,
    "states": _described(
        "Probabilities of states 0, 1, ...; they sum to 1.",
        {**list_of(shape("probability"), least=2), "maxItems": MAX_STATES},
    ),
    "stages": _described(
        "The stay in each state, from the top state down to 1.",
        {**list_of(shape("distribution")), "maxItems": MAX_STATES - 1},
    ),
    "markov": _described(
        "Constant rates between its states.",
        {"type": "object", "properties": MARKOV_KEYS, "required": ["rates"], "additionalProperties": False},
    ),
    "repair": _described("Time to repair; it goes with `life`.", shape("distribution")),
    "test_interval": _described("A failure is hidden until the next test; it goes with `life`.", shape("positive")),
    "values": _described("Its performance in each state, from state 0 up.", list_of(shape("non_negative"), least=2)),
    **_COPY_KEYS,
}
CHOICE_KEYS: Keys = {
    "name": shape("name"),
    **COMPONENT_KEYS,
    "count": _described("How many there are, unless `design --allocate` picks that; default 0.", shape("from_0")),
}
CHOOSING_KEYS: Keys = {
    "choices": _described(
        "The kinds that its copies may be of.", {**list_of(shape("choice")), "maxItems": MAX_CHOICES}
    ),
    "description": DESCRIPTION,
}
INSTANCE_KEYS: Keys = {"subsystem": _described("The subsystem that it is a copy of.", shape("name")), **_COPY_KEYS}

DEPENDENCY_KEYS: Keys = {
    "trigger": _described("The component or gate whose failure fails the members.", shape("name")),
    "members": shape("names"),
    "probability": _described("That the members fail with the trigger; default 1.", shape("probability")),
}
GATE_KEYS = {kind: ("type", *gate.keys, "description") for kind, gate in GATE_TYPES.items()}

_BODY_KEYS: Keys = {
    "components": {
        "anyOf": [
            _by_name({"oneOf": [shape("component"), shape("choosing"), shape("subsystem_copies")]}),
            _described("A CSV file with a row for each component.", {"type": "string"}),
        ]
    },
    "gates": _by_name(shape("gate"), MAX_GATES),
    "system": _described("A gate or a component; optional when exactly one gate feeds no other.", shape("name")),
    "copulas": list_of(shape("copula"), least=0),
    "common_causes": list_of(shape("common_cause"), least=0),
    "crews": list_of(shape("crew"), least=0),
    "dependencies": list_of(shape("dependency"), least=0),
    "description": DESCRIPTION,
}
SUBSYSTEM_KEYS: Keys = {**_BODY_KEYS, "cost": _described("Cost of a copy beside its parts.", shape("non_negative"))}
MODEL_KEYS: Keys = {
    "name": shape("name"),
    "time": _described("Mission time.", shape("non_negative")),
    "time_unit": _described("For tables and axes; nothing is converted.", shape("name")),
    "level": _described("The lowest system state that counts as working; default 1.", shape("from_1")),
    "demand": _described("In place of `level`: the least performance that counts as working.", shape("non_negative")),
    "parameters": _by_name({"anyOf": [shape("number"), shape("distribution")]}),
    "subsystems": _by_name(shape("subsystem")),
    **_BODY_KEYS,
    "$schema": {"type": "string"},
}
