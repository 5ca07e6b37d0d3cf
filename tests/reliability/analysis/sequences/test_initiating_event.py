"""What an initiating event holds: a gate or a basic event that is part of the condition, or a frequency."""

import pytest

from stochastic import InputError, LimitError, StochasticWarning, sequences
from tests.reliability.analysis.sequences.test_sequences import by_name, collect, end, fork, tree
from tests.reliability.formats.samples import define, mef, save, tag

NO_COOLING = tag("gate", name="no-cooling")


def basic(name):
    return tag("basic-event", name=name)


@pytest.fixture
def plant(tmp_path):
    def write(held, *more):
        start = fork(collect(tag("not", NO_COOLING)) + end("safe"), collect(NO_COOLING) + end("damage"))
        parts = [
            define("initiating-event", "trip", held, **{"event-tree": "t"}),
            tree(start, define("sequence", "safe"), define("sequence", "damage")),
            define("gate", "tripped", tag("or", basic("power"), basic("turbine"))),
            define("gate", "no-cooling", tag("or", basic("power"), basic("pump"))),
            *(define("basic-event", name, q) for name, q in (("power", 0.01), ("turbine", 0.03), ("pump", 0.02))),
        ]
        return save(tmp_path, "m.xml", mef(*parts, *more))

    return write


@pytest.mark.parametrize(
    ("held", "damage"),
    [
        (tag("gate", name="tripped"), 0.010594 / 0.0397),
        (basic("power"), 1),
        (basic("turbine"), 0.0298),
        (basic("without-a-value"), 0.0298),
    ],
)
def test_a_probability_is_given_the_initiating_event(plant, held, damage):
    assert by_name(sequences(plant(held))) == pytest.approx({"safe": 1 - damage, "damage": damage})
    for encoding in ("bernoulli", "sobol"):
        options = {"length": 2**18, "seed": 1, "confidence": 0.999, "encoding": encoding}
        low, high = sequences(plant(held), method="sample", **options).sequences[1].probability_interval
        assert low <= damage <= high < low + 0.05


def test_an_initiating_event_that_cannot_occur_is_refused(plant):
    file = plant(basic("power"))
    with pytest.raises(InputError, match="'trip' has probability 0"):
        sequences(file, set={"power.q": 0})
    with pytest.raises(LimitError, match="'trip' never occurred"):
        sequences(file, set={"power.q": 1e-12}, method="sample", length=1000, seed=1)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("unit", [{}, {"unit": "years-1"}])
@pytest.mark.parametrize("held", [tag("parameter", name="trips"), tag("frequency", tag("float", value=2.5))])
def test_a_frequency_is_the_probability_times_that_of_the_initiating_event(plant, held, unit):
    file = plant(held, define("parameter", "trips", 2.5, **unit))
    damage = sequences(file).sequences[1]
    assert (damage.probability, damage.frequency) == pytest.approx((0.0298, 0.0745))
    low, high = sequences(file, method="sample", length=2**16, seed=1).sequences[1].frequency_interval
    assert 0.06 < low < 0.0745 < high < 0.09
    assert "0.0745" in str(sequences(file))


def test_a_frequency_that_cannot_be_read_is_left_out_with_a_warning(plant):
    with pytest.warns(StochasticWarning, match="get no `frequency`"):
        assert "frequency" not in sequences(plant(tag("parameter", name="unknown"))).to_dict()["sequences"][0]
