"""The GPU's kernels for a batch give the CPU's counts, in few launches and compiles."""

from dataclasses import replace

import numpy as np
import pytest

import stochastic as sc
from stochastic.core.engine.jobs.job import Pairs
from stochastic.core.program.ops import BLOCK
from tests.core.engine.test_runner import counts, curve_job
from tests.support import VOTER_FILE, sources_job

pytestmark = pytest.mark.filterwarnings("ignore::stochastic.StochasticWarning")


@pytest.mark.parametrize("kind", ["sobol", "lfsr", "coupled"])
def test_a_batch_has_the_counts_of_the_cpu(standin, kind):
    job = curve_job(kind, 70 if kind == "coupled" else 5, 2 * BLOCK + 3001, replicates=2, lfsr_width=12)
    assert np.array_equal(counts(job, "gpu", 11), counts(job, "cpu", 11))


def test_patches_of_several_outcomes_are_found_on_the_device(standin):
    job = sources_job([(0.2, 0.3, 0.5)] * 2, 4 * BLOCK + 3, encoding="non-bernoulli", replicates=3)
    assert np.array_equal(counts(job, "gpu", 11), counts(job, "cpu", 11))


def test_a_curve_runs_from_a_table_too(standin, monkeypatch):
    monkeypatch.setattr("stochastic.backends.gpu.render.MAX_STRAIGHT_OPS", 3)
    job = curve_job("coupled", 9, BLOCK + 5)
    assert np.array_equal(counts(job, "gpu"), counts(job, "cpu"))


def test_interleaved_replicates_and_pairs_are_counted_on_the_device(standin):
    job = sources_job([(0.3, 0.7), (0.6, 0.4)], 200 * 100, replicates=200, interleaved=True)
    paired = replace(job, replicates=1, interleaved=False, pairs=Pairs((0, 0), [(0, 1)]))
    for each in (job, paired):
        assert np.array_equal(counts(each, "gpu"), counts(each, "cpu"))


@pytest.mark.parametrize("emulated", [75], indirect=True)
def test_the_machine_code_of_the_batch_kernels_has_the_counts_of_the_cpu(emulated):
    curve = sources_job([(0.5, 0.5)], 3 * BLOCK, coupled=True)
    curve = replace(curve, probabilities=[np.array([(q, 1 - q) for q in np.linspace(0, 1, 12)])])
    patched = sources_job([(0.3, 0.7)], 3000, encoding="non-bernoulli", replicates=3)
    for job in (curve, patched):
        assert np.array_equal(counts(job, "gpu"), counts(job, "cpu"))


def test_a_row_of_a_study_takes_a_few_launches_however_many_its_repeats(standin):
    options = {"lengths": [256, 512], "encodings": "bernoulli,non-bernoulli", "repeats": 20, "replicates": 1, "seed": 1}
    on_gpu = sc.study(VOTER_FILE, backend="gpu", **options)
    assert [row.rmse for row in on_gpu.rows] == [row.rmse for row in sc.study(VOTER_FILE, **options).rows]
    # A row takes one launch, or four if it is patched, and so does the trial of each encoding's kernels.
    assert len(standin.launches) == (2 + 1) * (1 + 4)


def test_a_sweep_of_designs_compiles_once_even_where_they_are_compared(standin):
    options = {"vary": "module.count=3..12", "failure_cost": 100, "method": "sample", "length": 4096, "seed": 1}
    on_gpu, on_cpu = (sc.design(VOTER_FILE, backend=backend, **options) for backend in ("gpu", "cpu"))
    assert (on_gpu.designs, on_gpu.tied) == (on_cpu.designs, on_cpu.tied)
    assert standin.compiles == 1
