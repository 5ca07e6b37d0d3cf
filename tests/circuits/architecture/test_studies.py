"""A study's metric and its errors for each element, and a run's curve."""

import json
import tracemalloc

import numpy as np
import pytest

import stochastic as sc
from stochastic.circuits.architecture import study

pytestmark = pytest.mark.filterwarnings("ignore:.*(pattern in time|are correlated|too few repeats)")
CASES = 1000  # independent trials of an interval
LEAST_COVERAGE = 0.95 - 3 * np.sqrt(0.05 * 0.95 / CASES)
PAIR = sc.Architecture(lambda enc: {"a": enc.encode_each([0.2, 0.6]), "b": enc.encode(0.5).delay(1)})


def covers(intervals, truth):
    intervals = np.array(intervals)
    return (intervals[..., 0] <= truth) & (truth <= intervals[..., 1])


@pytest.mark.parametrize("bipolar", [False, True])
def test_every_figure_of_a_row_is_that_of_the_means_that_the_metric_saw(bipolar, monkeypatch):
    monkeypatch.setattr(study, "_COUNTS_AT_ONCE", 21)  # batches of seven repeats
    seen = []

    def metric(means):
        seen.append([*means["a"], means["b"]])
        return {"sum": means["a"].sum(), "high": means["b"] > 0.5}

    truth = {"a": [0.1, 0.7], "b": 0.5}
    result = PAIR.study(truth, metric=metric, lengths=[64], repeats=30, bipolar=bipolar, seed=1)
    (row,), errors = result.rows, np.array(seen) - [0.1, 0.7, 0.5]
    assert len(seen) == 30 and np.mean(seen, axis=0)[0] == pytest.approx(-0.6 if bipolar else 0.2, abs=0.08)
    assert row.metric == pytest.approx({"sum": np.sum(seen, 0)[:2].sum() / 30, "high": np.mean(errors[:, 2] > 0)})
    assert [*row.bias_each["a"], row.bias_each["b"]] == pytest.approx(errors.mean(axis=0))
    assert [*row.rmse_each["a"], row.rmse_each["b"]] == pytest.approx(np.sqrt((errors**2).mean(axis=0)))
    assert row.max_rmse == pytest.approx(np.sqrt((errors**2).mean(axis=0).max()))
    assert covers(row.bias_each_interval["a"], row.bias_each["a"]).all()
    assert "max RMSE" in str(result) and json.dumps(result.to_dict())
    assert {"metric.sum", "metric.sum_interval_low", "max_rmse"} <= set(result.to_frame())
    assert not [column for column in result.to_frame() if "each" in column]


def test_a_metric_without_a_truth_solves_nothing(monkeypatch):
    monkeypatch.setattr(sc.Architecture, "exact", None)
    result = PAIR.study(metric=lambda means: means["b"], lengths="16,64", encodings="bernoulli,lfsr", seed=1)
    assert all(x.rmse is x.bias_interval is x.max_rmse is x.bias_each is None for x in result.rows)
    assert covers(result.rows[1].metric_interval, 0.5 * 63 / 64) and result.slopes["lfsr"] is None
    assert "RMSE" not in str(result) and len(result.to_frame()) == 4
    lines = sc.plot_study(result).lines
    assert [y for line in lines for y in line.get_ydata()] == [row.metric for row in result.rows]


@pytest.mark.parametrize("chance", [0.002, 0.05, 0.5])
def test_the_intervals_of_each_element_cover(chance):
    arch = sc.Architecture(lambda enc: enc.encode_each([chance] * CASES))
    (row,) = arch.study(chance + 0.01, lengths=[64], repeats=20, seed=1).rows
    rmse = np.sqrt(chance * (1 - chance) / 64 + 0.01**2)
    assert covers(row.bias_each_interval, -0.01).mean() > LEAST_COVERAGE
    assert covers(row.rmse_each_interval, rmse).mean() > LEAST_COVERAGE
    assert covers(row.max_rmse_interval, rmse)


def test_the_interval_of_a_metric_covers_also_where_it_is_skewed():
    def metric(means):
        kinds = {"plain": means, "square": (means - 0.3) ** 2, "low": means < 0.2, "count": 3.0 * (means < 0.25)}
        return {(kind, i): value for kind, values in kinds.items() for i, value in enumerate(values)}

    from scipy.stats import binom

    arch = sc.Architecture(lambda enc: enc.encode_each([0.3] * CASES))
    (row,) = arch.study(metric=metric, lengths=[64], repeats=20, seed=1).rows
    truths = {"plain": 0.3, "square": 0.21 / 64, "low": binom.cdf(12, 64, 0.3), "count": 3 * binom.cdf(15, 64, 0.3)}
    for kind, truth in truths.items():
        assert covers([row.metric_interval[kind, i] for i in range(CASES)], truth).mean() > LEAST_COVERAGE, kind


def test_a_metric_that_all_repeats_agree_on_is_doubted():
    with pytest.warns(sc.StochasticWarning, match="too few repeats"):
        assert PAIR.study(metric=lambda means: 0.9, lengths=[16], repeats=5).rows[0].doubtful


def test_a_checkpoint_of_a_study_serves_any_metric(tmp_path, monkeypatch):
    options = {"lengths": "16,32", "repeats": 9, "checkpoint": tmp_path / "a.ckpt"}
    first = PAIR.study(metric=lambda means: means["b"], **options)
    monkeypatch.setattr("stochastic.circuits.schedule.job.TracedRunner.count", None)
    second = PAIR.study(metric=lambda means: 2 * means["b"], **options)
    assert [row.metric for row in second.rows] == pytest.approx([2 * row.metric for row in first.rows])


def test_the_memory_of_a_study_doesnt_grow_with_its_repeats(monkeypatch):
    monkeypatch.setattr(study, "_COUNTS_AT_ONCE", 2**14)
    arch, peaks = sc.Architecture(lambda enc: enc.encode_each([0.5] * 2**12)), []
    for repeats in (8, 8, 80):
        tracemalloc.start()
        arch.study(0.5, metric=np.mean, lengths=[64], repeats=repeats, threads=1, backend="cpu")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


@pytest.mark.parametrize(
    ("metric", "words"),
    [
        (lambda means: means["c"], r"test_studies.py:\d+: the metric raised KeyError at length 16"),
        (lambda means: None, "returned None"),
        (lambda means: "0.5", "returned str"),
        (lambda means: means, r"an array of shape \(2,\) for the key 'a'"),
        (lambda means: np.nan, "returned nan"),
        (lambda means: {}, "empty dict"),
        (lambda means: {means["b"]: 1}, "keys change"),
        ("accuracy", "must be a function"),
    ],
)
def test_a_wrong_metric_is_refused(metric, words):
    with pytest.raises(sc.InputError, match=words):
        PAIR.study(metric=metric, lengths=[16], seed=1)


def rising(enc):
    x = enc.encode_each([0.3, 0.8])
    return {"level": sc.scan(lambda n, x: (sc.clip(n + 2 * x - 1, -9, 9), n), 0, x), "plain": 3 * x - x[::-1]}


@pytest.mark.parametrize("encoding", ["bernoulli", "non-bernoulli", "sobol", "lfsr"])
def test_a_curve_has_the_first_positions_of_the_same_run(encoding):
    arch, options = sc.Architecture(rising), {"encoding": encoding, "seed": 2, "keep_repeats": True}
    result, plain = arch.run(1000, 3, read_at="1,63,2^6..2^9", **options), arch.run(1000, 3, **options)
    assert [point.length for point in result.curve] == [1, 63, 64, 128, 256, 512] and plain.curve is None
    for name, stream in rising(sc.Encoder(1000, encoding, 2)).items():
        assert np.array_equal(result.mean_interval[name], plain.mean_interval[name])
        for point in result.curve:
            assert np.array_equal(point.means[name][0], stream.during(0, point.length).mean())


def test_a_point_of_a_bernoulli_curve_equals_a_shorter_run():
    arch = sc.Architecture(rising)
    point, short = arch.run(700, 5, read_at=[300, 700], seed=1).curve[0], arch.run(300, 5, seed=1)
    assert all(point.to_dict()[key] == short.to_dict()[key] for key in ("mean", "mean_interval", "interval_method"))


def test_a_curve_survives_a_checkpoint_and_has_a_table_and_a_plot(tmp_path):
    arch, options = sc.Architecture(rising), {"read_at": "2^4..2^8", "seed": 1}
    arch.run(300, 4, checkpoint=tmp_path / "a.ckpt", **options)
    resumed, whole = arch.run(900, 4, checkpoint=tmp_path / "a.ckpt", **options), arch.run(900, 4, **options)
    assert resumed.to_frame().equals(whole.to_frame()) and resumed.to_dict()["mean"] == whole.to_dict()["mean"]
    assert "level[1]" in str(whole) and len(whole.to_frame()) == 5 * 4
    assert sc.plot_architecture(whole).lines[0].get_ydata().tolist() == [x.mean["level"][0] for x in whole.curve]
    with pytest.raises(sc.InputError, match="checkpoint"):
        arch.run(900, 4, checkpoint=tmp_path / "a.ckpt", read_at="2^5..2^9", seed=1)


@pytest.mark.parametrize(
    ("circuit", "read_at", "words"),
    [
        (lambda enc: enc.encode(0.5), "2^4..2^13", "only 5,000 positions"),
        (lambda enc: enc.encode(0.5), [0], "read_at"),
        (lambda enc: enc.encode(0.5), range(1, 5000), "limit"),
        (lambda enc: enc.encode(0.5).during(9, None), [16], "during"),
    ],
)
def test_a_wrong_read_at_is_refused(circuit, read_at, words):
    with pytest.raises(sc.StochasticError, match=words):
        sc.Architecture(circuit).run(5000, read_at=read_at)


@pytest.mark.filterwarnings("error:the truth is negative")
def test_a_bipolar_truth_for_unipolar_means_gets_a_warning():
    arch = sc.Architecture(lambda enc: enc.encode_each([-0.5, 0.5], bipolar=True))
    with pytest.warns(sc.StochasticWarning, match="pass bipolar=True"):
        arch.study([-0.5, 0.5], lengths=[64], seed=1)
    assert abs(arch.study([-0.5, 0.5], lengths=[64], bipolar=True, seed=1).rows[0].bias) < 0.04
    signed = sc.Architecture(lambda enc: -enc.encode(0.5))
    assert abs(signed.study(-0.5, lengths=[64], seed=1).rows[0].bias) < 0.03
