"""What release 0.4.0 added keeps its bits, and the files that it wrote still open."""

import json
import shutil

import pytest

from tests.released import additions
from tests.released.additions import FOLDER
from tests.released.circuits import LENGTH, SEED, means
from tests.released.test_pickles import check

pytestmark = pytest.mark.filterwarnings("ignore::stochastic.StochasticWarning")
ANSWERS = json.loads((FOLDER / "answers.json").read_text())


@pytest.mark.parametrize("name", ANSWERS["bits"])
def test_a_seed_gives_the_released_bits(name):
    assert {encoding: additions.bits(name, encoding) for encoding in ANSWERS["bits"][name]} == ANSWERS["bits"][name]


@pytest.mark.parametrize("name", ANSWERS["runs"])
def test_a_stored_run_goes_on(name, tmp_path):
    result = additions.run(name, 2 * LENGTH, checkpoint=shutil.copy(FOLDER / f"{name}.ckpt", tmp_path), backend="cpu")
    assert (result.backend, result.seed) == ("cpu+numpy", SEED)  # It names every back end that counted for it.
    assert means(result) == ANSWERS["runs"][name]


@pytest.mark.parametrize("name", ANSWERS["pickles"])
def test_a_pickle_gives_the_released_answers(name):
    check(additions.pickled_facts(name), ANSWERS["pickles"][name], name)


def test_a_model_file_with_the_keys_of_a_crew_gives_the_released_figures():
    assert additions.solved_crew(FOLDER / "crew.yaml") == pytest.approx(ANSWERS["crew"], rel=1e-6)
