"""What release 0.3.0 pickled still opens, holds what it held, and works."""

import json
import pickle

import matplotlib.pyplot as plt
import pytest

import stochastic as sc
from tests.released.circuits import FOLDER
from tests.released.pickled import facts_of, opened

pytestmark = pytest.mark.filterwarnings("ignore::stochastic.StochasticWarning")
RELEASED = json.loads((FOLDER / "pickles.json").read_text())
RESULTS = [name for name in RELEASED if name.startswith("result")]
# The second word of a result's name picks its plot, which is `plot_` and that word unless it is listed here.
PLOTS = dict.fromkeys(["run", "exact", "sweep"], "reliability") | {"show": "gates"}
WITHOUT_PLOT = ("tops", "devices", "examples", "cost")


def check(now, released, where):
    """A mapping may gain keys, but all that the release gave must still be there."""
    if isinstance(released, dict):
        for key, value in released.items():
            assert key in now, f"{where} lacks {key}"
            check(now[key], value, f"{where}.{key}")
    elif isinstance(released, list):
        assert len(now) == len(released), where
        for place, value in enumerate(released):
            check(now[place], value, f"{where}[{place}]")
    else:
        assert now == (pytest.approx(released, rel=1e-9) if isinstance(released, float) else released), where


@pytest.mark.parametrize("name", RELEASED)
def test_a_pickle_gives_the_released_answers(name):
    check(facts_of(name), RELEASED[name], name)


@pytest.mark.parametrize("name", RESULTS)
def test_a_pickled_result_prints_plots_and_pickles_again(name):
    result, word = opened(name), name.split("-")[1]
    assert str(result) and repr(result) and "<table" in result._repr_html_()
    assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()
    if word not in WITHOUT_PLOT:
        plot = "study" if name.endswith("study") else PLOTS.get(word, word)
        try:
            assert getattr(sc, f"plot_{plot}")(result) is not None
        finally:
            plt.close("all")


def test_every_released_class_of_result_is_pickled():
    surface = json.loads(FOLDER.with_name("surface-0.3.0.json").read_text())
    classes = {name.partition(".")[0] for name, _ in surface["python"] if name.endswith("Result.to_dict")}
    assert {RELEASED[name]["class"] for name in RESULTS} == classes


def test_a_pickled_stream_still_knows_its_seed():
    saved = opened("streams-bernoulli")
    twin = sc.Encoder(saved["encoder"].length, seed=saved["encoder"].seed).encode(0.5)
    with pytest.warns(sc.StochasticWarning, match="seed"):
        saved["streams"]["own"] & twin
