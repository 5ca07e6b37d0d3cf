import json

import pytest
from hypothesis import given
from jsonschema import Draft202012Validator

from stochastic.core.errors import InputError
from stochastic.reliability.formats.load import load
from stochastic.reliability.formats.model_file.schema import model_schema
from stochastic.reliability.formats.yaml_file import read_yaml
from tests import brute
from tests.reliability.formats.samples import EVERYTHING, EXAMPLES, PARAMETERS, RACKS, ROOT, TABLE

SCHEMA = json.loads((ROOT / "docs" / "model.schema.json").read_text())
VALIDATOR = Draft202012Validator(SCHEMA)


def test_the_published_schema_is_the_one_that_the_readers_keys_give():
    Draft202012Validator.check_schema(SCHEMA)
    assert model_schema() == SCHEMA, "write docs/model.schema.json again, as CONTRIBUTING.md says"


def test_parameters_subsystems_and_tables_fit_the_schema():
    for text in (PARAMETERS, RACKS, TABLE):
        VALIDATOR.validate(content(text))
    assert not VALIDATOR.is_valid(content(RACKS.replace("subsystem: rack", "subsystem: rack, q: 0.1")))


@given(brute.models())
def test_random_models_fit_the_schema(spec):
    VALIDATOR.validate(spec)


def content(text):
    """With true and false typed, as an editor's parser has them."""
    return json.loads(json.dumps(read_yaml(text, "m").data).replace('"true"', "true").replace('"false"', "false"))


@pytest.mark.parametrize("path", sorted(EXAMPLES.rglob("*.yaml")), ids=lambda path: path.name)
def test_examples_fit_the_schema(path):
    VALIDATOR.validate(content(path.read_text()))


def mappings(value):
    if isinstance(value, dict | list):
        if isinstance(value, dict):
            yield value
        for inner in value.values() if isinstance(value, dict) else value:
            yield from mappings(inner)


@pytest.mark.filterwarnings("ignore:.*feeds? nothing")
def test_the_schema_and_the_reader_agree_on_which_keys_are_needed():
    spec = content(EVERYTHING)
    named = (spec["components"], spec["gates"])
    for entry in [entry for entry in mappings(spec) if entry not in named]:
        for key in [key for key in entry if key not in ("gates", "count")]:  # these define names
            value = entry.pop(key)
            try:
                loads = bool(load(spec))
            except InputError:
                loads = False
            assert VALIDATOR.is_valid(spec) == loads or key == "weights", key
            entry[key] = value
