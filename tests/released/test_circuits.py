"""Release 0.3.0's seeds give the same bits in circuits, and its architectures' checkpoints resume."""

import json
import shutil

import numpy as np
import pytest

import stochastic as sc
from tests.released import circuits
from tests.released.circuits import CIRCUITS, ENCODINGS, FOLDER, GALLERY, LENGTH, RUNS, SEED, STUDIES

pytestmark = pytest.mark.filterwarnings("ignore::stochastic.StochasticWarning")
BITS, FIGURES = (json.loads((FOLDER / f"{name}.json").read_text()) for name in ("bits", "checkpoints"))


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("name", CIRCUITS)
def test_a_seed_gives_the_released_bits(name, encoding):
    assert circuits.bits(name, encoding) == BITS[f"{name} {encoding}"]


@pytest.mark.parametrize("name", GALLERY)
def test_a_gallery_circuit_has_the_same_mean_as_an_architecture(name):
    stored = GALLERY[name](sc.Encoder(LENGTH, seed=SEED))
    assert np.array_equal(sc.Architecture(GALLERY[name]).run(LENGTH, seed=SEED).mean, stored.mean())


@pytest.mark.parametrize(("name", "encoding"), RUNS)
def test_a_stored_run_counts_nothing_again_and_can_go_on(name, encoding, tmp_path):
    stem = f"run-{name}-{encoding}"
    options = {"checkpoint": shutil.copy(FOLDER / f"{stem}.ckpt", tmp_path), "backend": "cpu"}
    resumed = circuits.run(name, encoding, **options)
    assert (resumed.backend, resumed.seed) == ("numpy", SEED)  # A result names every back end that counted for it.
    assert circuits.means(resumed) == FIGURES[stem]
    if circuits.can_go_on(name, encoding):
        longer = circuits.run(name, encoding, longer=True, **options)
        assert "numpy" in longer.backend and "cpu" in longer.backend
        assert circuits.means(longer) == FIGURES[f"{stem} longer"]


@pytest.mark.parametrize("name", STUDIES)
def test_a_stored_study_counts_nothing_again_and_takes_more_lengths(name, tmp_path):
    stem = f"study-{name}"
    options = {"checkpoint": shutil.copy(FOLDER / f"{stem}.ckpt", tmp_path), "backend": "cpu"}
    resumed = circuits.study(name, **options)
    assert (resumed.backend, resumed.seed) == ("numpy", SEED)
    assert circuits.errors(resumed) == pytest.approx(FIGURES[stem], rel=1e-9)
    longer = circuits.study(name, longer=True, **options)
    assert circuits.errors(longer) == pytest.approx(FIGURES[f"{stem} longer"], rel=1e-9)


def test_a_stored_run_refuses_another_circuit(tmp_path):
    with pytest.raises(sc.InputError, match="another circuit"):
        circuits.run("delays", "bernoulli", checkpoint=shutil.copy(FOLDER / "run-gates-bernoulli.ckpt", tmp_path))
