"""An architecture's interval covers the truth, or a note says that it may not."""

import numpy as np
import pytest

import stochastic as sc

CASES = 1000  # elements, each an independent trial of the interval
LEAST_COVERAGE = 0.95 - 3 * np.sqrt(0.05 * 0.95 / CASES)


def coverage(intervals, truth):
    return np.mean((intervals[..., 0] <= truth) & (truth <= intervals[..., 1]))


def is_noted(result):
    return any("too seldom" in note for note in result.notes)


@pytest.mark.parametrize(
    ("offset", "cases", "options"),
    [(2**30, 130, {}), (-(2**30), 130, {"bipolar": True}), (2**44, 500, {"repeats": 4, "encoding": "lfsr"})],
)
def test_a_large_offset_doesnt_change_the_width_of_an_interval(offset, cases, options):
    def widths(offset):
        arch = sc.Architecture(lambda enc: enc.encode_each(np.full((cases, 2), 0.5)) * 2 + np.array([0, offset]))
        result, truth = arch.run(1024, seed=1, **options), arch.exact(bipolar=options.get("bipolar", False))
        assert coverage(result.mean_interval[:, 1], truth[:, 1]) > 0.92
        return np.diff(result.mean_interval[:, 1])

    assert widths(offset) == pytest.approx(widths(5), abs=0.01)


def latch(enc, chance):
    return sc.scan(lambda s, x, y: (s | x, s | y), 0, enc.encode(chance), enc.encode(0.1))


def stretched(enc, chance):
    x = enc.encode(chance)
    return sc.stack([x.delay(i) for i in range(32)]).any(0)


def weighted(enc, chance):
    x = enc.encode_each([chance, 0.5])
    return 1000 * x[0] + x[1]


def compared(enc, chance):
    return sc.scan(lambda s, x, y: (s | x, s | y), 0, enc.uniform(16) < round(chance * 2**16), enc.encode(0.1))


def latched(chance):
    return 1 - 0.9 * np.mean((1 - chance) ** np.arange(4096))


@pytest.mark.parametrize(
    ("circuit", "chance", "truth", "options"),
    [
        (latch, 2e-5, latched(2e-5), {"repeats": 4}),
        (compared, 2**-16, latched(2**-16), {"repeats": 4}),
        (stretched, 1e-4, np.mean(1 - (1 - 1e-4) ** np.minimum(32, np.arange(1, 4097))), {"repeats": 4}),
        (weighted, 1e-4, 0.6, {"repeats": 2, "encoding": "sobol"}),
    ],
)
def test_a_source_that_fires_too_seldom_is_covered_or_noted(circuit, chance, truth, options):
    results = [sc.Architecture(circuit, chance).run(4096, seed=seed, threads=1, **options) for seed in range(20)]
    assert sum(not is_noted(x) and not coverage(x.mean_interval, truth) for x in results) <= 2


@pytest.mark.parametrize("encoding", ["sobol", "non-bernoulli"])
@pytest.mark.parametrize("chance", [1e-4, 0.0013, 0.3])
@pytest.mark.filterwarnings("ignore:.*are correlated")
def test_repeats_that_agree_on_a_heavy_source_still_cover(encoding, chance):
    arch = sc.Architecture(lambda enc: 1000 * enc.encode_each([chance] * CASES) + enc.encode(0.5))
    assert coverage(arch.run(4096, 2, encoding=encoding, seed=1).mean_interval, 1000 * chance + 0.5) > LEAST_COVERAGE


@pytest.mark.parametrize(
    "circuit",
    [
        lambda enc: sc.stanh(enc.encode_each(np.linspace(0, 1, 33)), 8),
        lambda enc: latch(enc, 0.01),
        lambda enc: latch(enc, 1e-15),
        lambda enc: enc.encode(1e-4) | enc.encode(0.5),
        lambda enc: (enc.encode_each(np.logspace(-5, 0, 64)) & enc.encode_each(np.full((3, 64), 0.5))).sum(-1),
    ],
)
def test_an_ordinary_circuit_gets_no_note(circuit):
    assert sc.Architecture(circuit).run(1024, 4, encoding="lfsr", seed=1).notes == ()


def test_a_study_doubts_a_source_that_fires_too_seldom():
    with pytest.warns(sc.StochasticWarning, match="too few repeats"):
        (row,) = sc.Architecture(latch, 1e-5).study(0.1, lengths=[256], repeats=100, seed=1).rows
    assert row.doubtful


def test_a_study_of_nothing_random_says_so_and_has_no_spread():
    arch = sc.Architecture(lambda enc: sc.Stream.from_numbers(np.arange(enc.length) % 3, below=1))
    result = arch.study(1 / 3, metric=float, lengths="16,64", repeats=5)
    row = result.rows[0]
    assert row.rmse == pytest.approx(6 / 16 - 1 / 3) and not row.doubtful
    for figure in ("bias", "rmse", "mae", "max_rmse", "metric"):
        assert row[f"{figure}_interval"] == pytest.approx((row[figure], row[figure]), abs=1e-15)
    assert "Nothing in this circuit is random" in result.notes[0] and "bernoulli" not in str(result)
