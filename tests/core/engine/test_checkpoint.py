import errno

import pytest

import stochastic as sc
from stochastic.core.engine import checkpoint
from stochastic.core.engine.checkpoint import Checkpoint
from tests.support import ENCODINGS, MIXED, VOTER_FILE, voter

LENGTH = 2_000_003


@pytest.fixture
def file(tmp_path):
    return tmp_path / "run.ckpt"


@pytest.fixture
def often(monkeypatch):
    """Small ranges, and a save after each."""
    monkeypatch.setattr(checkpoint, "SAVE_SECONDS", 0)
    for backend in ("reference.backend.NumpyBackend", "vector.backend.VectorBackend"):
        monkeypatch.setattr(f"stochastic.backends.cpu_fallback.{backend}.least_blocks", 1)
    monkeypatch.setattr("stochastic.core.engine.workers.LocalWorkers.task_seconds", 1e-6)


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_a_file_torn_anywhere_ends_with_the_unbroken_counts(file, often, counted, encoding):
    options = {"length": 400_003, "seed": 1, "encoding": encoding, "checkpoint": file}
    unbroken = sc.run(MIXED, **options).states
    whole, resumed = file.read_bytes(), 0
    for size in (0, 5, 24, 60, *range(250, len(whole), len(whole) // 12), len(whole) - 1):
        file.write_bytes(whole[:size])
        counted.clear()
        assert sc.run(MIXED, **options).states == unbroken
        resumed += sum(map(len, counted)) < 400_003
    assert resumed > 3


def test_a_damaged_line_is_passed_over(file, often):
    unbroken = sc.run(MIXED, length=LENGTH, seed=1, checkpoint=file).states
    head, _, tail = file.read_bytes().rpartition(b'"counts":[')
    file.write_bytes(head + b'"counts":[9' + tail)
    assert sc.run(MIXED, length=LENGTH, checkpoint=file).states == unbroken


def test_a_greater_length_extends_a_finished_run_with_the_file_s_seed(file, counted):
    first = sc.run(MIXED, length=1_000_001, replicates=3, checkpoint=file)
    counted.clear()
    longer = sc.run(MIXED, length=LENGTH, replicates=3, checkpoint=file)
    assert sum(map(len, counted)) == LENGTH - 1_000_001
    assert longer.seed == first.seed
    assert longer.states == sc.run(MIXED, length=LENGTH, replicates=3, seed=first.seed).states


def test_a_run_to_a_precision_resumes_to_the_same_stop(file, often):
    unbroken = sc.run(voter(0.1), rel_error=0.02, seed=1, checkpoint=file)
    for size in (len(file.read_bytes()), len(file.read_bytes()) // 2):
        file.write_bytes(file.read_bytes()[:size])
        again = sc.run(voter(0.1), rel_error=0.02, checkpoint=file)
        assert (again.length, again.failures) == (unbroken.length, unbroken.failures)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"seed": 2}, "another seed"),
        ({"encoding": "lfsr"}, "another encoding"),
        ({"time": 999}, "another model"),
        ({"set": {"vote.k": 2}}, "another model"),
        ({"set": {"module.life.rate": 1.0001e-4}}, "another model"),
        ({"length": 999}, "more than the length"),
        ({"replicates": 2}, "another number of replicates"),
    ],
)
def test_another_run_s_file_is_refused_and_left_untouched(file, change, cause):
    options = {"length": 1000, "seed": 1, "checkpoint": file}
    sc.run(VOTER_FILE, **options)
    before = file.read_bytes()
    with pytest.raises(sc.InputError, match=cause):
        sc.run(VOTER_FILE, **options | change)
    assert file.read_bytes() == before


def test_another_stream_version_or_length_of_another_encoding_is_refused(file, monkeypatch):
    sc.run(VOTER_FILE, length=1000, encoding="sobol", checkpoint=file)
    with pytest.raises(sc.InputError, match="only a bernoulli run"):
        sc.run(VOTER_FILE, length=2000, encoding="sobol", checkpoint=file)
    monkeypatch.setattr("stochastic.core.engine.sampler.STREAM_VERSION", 2)
    with pytest.raises(sc.InputError, match="another stream version"):
        sc.run(VOTER_FILE, length=1000, encoding="sobol", checkpoint=file)


@pytest.mark.parametrize(
    "content", [b"my thesis", b"\n", b"\0" * 99, b"stochastic-checkpoint 2\n", b"stochastic-checkpoint 1\nnotes\n"]
)
def test_any_other_file_is_refused_and_left_untouched(file, content):
    file.write_bytes(content)
    with pytest.raises(sc.InputError, match=file.name):
        sc.run(VOTER_FILE, length=1000, checkpoint=file)
    assert file.read_bytes() == content


def test_a_file_that_is_held_is_refused(file):
    holder = Checkpoint(file, {"seed": 1}, 1)
    with pytest.raises(sc.InputError, match="another process"):
        sc.run(VOTER_FILE, length=1000, checkpoint=file)
    holder.close()


def test_a_full_disk_loses_nothing_that_was_saved(file, often, monkeypatch, counted):
    sc.run(MIXED, length=100_000, seed=1, checkpoint=file)

    def half_written(opened, text):
        opened.write(text[: len(text) // 2])
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(checkpoint, "_write", half_written)
        with pytest.warns(sc.StochasticWarning, match="No space left"):
            unsaved = sc.run(MIXED, length=LENGTH, checkpoint=file)
    counted.clear()
    assert sc.run(MIXED, length=LENGTH, checkpoint=file).states == unsaved.states
    assert sum(map(len, counted)) == LENGTH - 100_000


def test_the_file_stays_small(file, often):
    log = Checkpoint(file, {"seed": 1}, 1)
    for i in range(1500):
        log.put("count", i)
    log.close()
    assert file.stat().st_size < 10_000
    reopened = Checkpoint(file, {"seed": None}, 2)
    assert (reopened.seed, reopened.get("count")) == (1, 1499)
    reopened.close()


def test_a_study_resumes(file, counted):
    options = {"lengths": "2^8..2^12", "encodings": "bernoulli,sobol", "repeats": 5, "checkpoint": file}
    first = sc.study(VOTER_FILE, **options)
    counted.clear()
    assert [row.rmse for row in sc.study(VOTER_FILE, **options).rows] == [row.rmse for row in first.rows]
    assert not counted
