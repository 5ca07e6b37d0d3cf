"""Release 0.2.0's checkpoints resume with their counts, and its seeds give the same figures and bits."""

import json
import shutil

import pytest

from tests.released.seeded import FOLDER, LENGTH, RUNS, SEED, STREAMS, digests, figures, values_under

pytestmark = pytest.mark.filterwarnings("ignore::stochastic.StochasticWarning")
RELEASED = json.loads((FOLDER / "figures.json").read_text())


@pytest.mark.parametrize("name", RUNS)
def test_a_seed_gives_the_released_figures(name):
    assert figures(RUNS[name](length=2 * LENGTH, seed=SEED)) == pytest.approx(RELEASED[name], rel=1e-9)


@pytest.mark.parametrize("name", RUNS)
def test_a_stored_checkpoint_counts_nothing_again_and_can_go_on(name, tmp_path):
    options = {"checkpoint": shutil.copy(FOLDER / f"{name}.ckpt", tmp_path), "backend": "cpu"}
    resumed = RUNS[name](length=LENGTH, **options)
    assert set(values_under(["backend"], resumed.to_dict())) == {"numpy"}  # a result names all that counted for it
    assert figures(RUNS[name](length=2 * LENGTH, **options)) == pytest.approx(RELEASED[name], rel=1e-9)


@pytest.mark.parametrize("name", STREAMS)
def test_arrays_machines_and_numbers_give_the_released_bits(name):
    assert digests(name) == RELEASED[name]
