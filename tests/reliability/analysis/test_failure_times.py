"""Every analysis takes a dynamic model that no Markov chain can solve, through the engine's one loop."""

import copy
import json
import math
import shutil
from functools import partial

import pytest
from scipy import integrate, stats

import stochastic as sc
from stochastic.core.engine.jobs.time_job import TimeRunner
from stochastic.core.errors import InputError, LimitError
from stochastic.reliability.failure_times.assemble import _Writer
from tests.released import seeded
from tests.reliability.failure_times.sampling import EVERY_OPERATION, WEIBULL

pytestmark = pytest.mark.filterwarnings("ignore::stochastic.core.errors.StochasticWarning")

SURE = {"seed": 1, "confidence": 1 - 1e-6}
LIFE = stats.weibull_min(2)
PUMPS = {
    "time": 1,
    "components": {"pump": {"count": 2, "life": WEIBULL, "cost": 1}, "valve": {"q": 0.1}},
    "gates": {"pumps": {"type": "standby", "inputs": ["pump"]}, "up": {"type": "series", "inputs": ["pumps", "valve"]}},
}
BOTH_FAILED = integrate.quad(lambda x: LIFE.pdf(x) * LIFE.cdf(1 - x), 0, 1)[0]
FAILS = 1 - 0.9 * (1 - BOTH_FAILED)


def within(value, interval):
    return interval[0] <= value <= interval[1]


def test_run_stops_at_its_target_and_knows_that_nothing_fails_at_the_start():
    result = sc.run(PUMPS, time=[0, 1], rel_error=0.02, set={"valve.q": 0}, **SURE)
    assert within(BOTH_FAILED, result.unreliability_interval) and result.length < 10**6
    assert result.curve[0].failures == 0


def test_lifetime_adds_up_cold_spares():
    result = sc.lifetime(PUMPS, length=2**16, percentiles=[5, 100 * FAILS], **SURE)
    assert result.method == "sample" and within(0.9 * 2 * math.gamma(1.5), result.mttf_interval)
    assert result.percentiles[0].time == 0 and within(1, result.percentiles[1].time_interval)


def test_study_measures_against_a_reference_run():
    result = sc.study(PUMPS, lengths=[256, 4096], repeats=50, seed=1, confidence=1 - 1e-6)
    assert within(1 - FAILS, result.reference_interval)
    for row in result.rows:
        assert row.rmse == pytest.approx(math.sqrt(FAILS * (1 - FAILS) / row.length), rel=0.45)


def test_design_finds_the_fewest_spares_that_are_enough():
    result = sc.design(PUMPS, vary={"pump.count": [1, 2, 3, 4]}, min_reliability=0.85, length=2**15, seed=1)
    assert result.method == "sample" and result.best.settings == {"pump.count": 3}


def test_importance_puts_each_life_at_zero_and_at_infinity():
    result = sc.importance(PUMPS, length=2**17, **SURE)
    first, valve = result.components["pump.1"], result.components["valve"]
    assert within(0.9 * LIFE.cdf(1), first.birnbaum_interval) and within(LIFE.cdf(1), first.probability_interval)
    assert within(FAILS / 0.1, first.rrw_interval) and within(1 - 0.1 / FAILS, first.criticality_interval)
    assert within((1 - 0.9 * LIFE.sf(1)) / FAILS, first.raw_interval)
    assert within(BOTH_FAILED / FAILS, result.components["pump.2"].diagnosis_interval)
    assert within(1 - BOTH_FAILED, valve.birnbaum_interval) and within(0.1 / FAILS, valve.diagnosis_interval)


@pytest.mark.parametrize(
    ("analysis", "options", "words"),
    [
        (sc.run, {"rare": True}, "--rare"),
        (sc.run, {"encoding": "sobol"}, "sobol"),
        (sc.run, {"length": 2**60}, r"2\^57"),
        (sc.study, {"encodings": "bernoulli,lfsr"}, "--encodings"),
        (sc.importance, {"encoding": "lfsr"}, "--encoding lfsr"),
        (sc.lifetime, {"method": "exact"}, "--method sample"),
        (sc.lifetime, {"length": 2**50}, r"2\^43"),
    ],
)
def test_an_option_that_cannot_apply_is_named(analysis, options, words):
    with pytest.raises((InputError, LimitError), match=words):
        analysis(PUMPS, **options)


LIFETIME = {"at": [0.1, 0.5], "percentiles": [10], "seed": 3, "method": "sample"}


def test_back_ends_threads_and_devices_give_one_lifetime(standin):
    options = LIFETIME | {"length": 20_001, "fatal_states": True}
    first = sc.lifetime(PUMPS, backend="numpy", threads=1, **options)
    assert sc.lifetime(PUMPS, backend="cpu", threads=3, **options) == first
    on_gpus = sc.lifetime(PUMPS, devices="0,1", **options)
    assert on_gpus == first and on_gpus.backend == "gpu"


def test_a_cluster_gives_the_same_lifetime():
    distributed = pytest.importorskip("distributed")
    with distributed.Client(processes=False, n_workers=1, dashboard_address=None, set_as_default=False) as client:
        assert sc.lifetime(PUMPS, length=10**6, scheduler=client, **LIFETIME) == sc.lifetime(
            PUMPS, length=10**6, **LIFETIME
        )


def test_a_checkpoint_goes_on_where_ctrl_c_stopped(tmp_path, monkeypatch):
    starts, count = [], TimeRunner.count

    def interrupted_once(runner, start, stop):
        starts.append(start)
        if len(starts) == 4:
            raise KeyboardInterrupt
        return count(runner, start, stop)

    options = LIFETIME | {"length": 2**22, "backend": "cpu", "threads": 1}
    whole = sc.lifetime(PUMPS, **options)
    monkeypatch.setattr(TimeRunner, "count", interrupted_once)
    with pytest.raises(KeyboardInterrupt) as stop:
        sc.lifetime(PUMPS, checkpoint=tmp_path / "life", **options)
    so_far, before = stop.value.result, len(starts)
    assert so_far.interrupted and 0 < so_far.length < 2**22 and json.dumps(so_far.to_dict())
    assert sc.lifetime(PUMPS, checkpoint=tmp_path / "life", **options) == whole
    assert min(starts[before:]) == so_far.length


@pytest.mark.parametrize(
    "change",
    [
        lambda model: model["components"]["spare"].update(dormancy=0.5),
        lambda model: model["components"]["main"].update(life=WEIBULL | {"shape": 3}),  # the same at time 1
        lambda model: model["dependencies"][0].update(probability=0.6),
        lambda model: model["dependencies"][0]["members"].reverse(),
        lambda model: model["gates"]["pumps"].update(switch=1),
    ],
)
def test_a_checkpoint_refuses_another_dynamic_model(tmp_path, change):
    options, other = {"time": 1, "length": 1000, "checkpoint": tmp_path / "run"}, copy.deepcopy(EVERY_OPERATION)
    sc.run(EVERY_OPERATION, **options)
    change(other)
    with pytest.raises(InputError, match="another model"):
        sc.run(other, **options)


def compile_otherwise(monkeypatch):
    """Changes the compiled code, and not what it computes."""
    monkeypatch.setattr("stochastic.reliability.failure_times.assemble._Writer.__init__", _padded_writer)


def _padded_writer(writer, precision, start=_Writer.__init__):
    start(writer, precision)
    writer.data += bytes(8)


@pytest.mark.filterwarnings("error:.*counted afresh")
@pytest.mark.parametrize("name", ["run-dynamic-sweep", "lifetime-dynamic", "importance-dynamic", "design-dynamic"])
def test_a_checkpoint_outlives_a_change_to_the_compiler(tmp_path, monkeypatch, name):
    run = partial(seeded.RUNS[name], length=2000, checkpoint=tmp_path / "file")
    first = run(seed=1, backend="numpy")
    compile_otherwise(monkeypatch)
    again = run(backend="cpu")
    assert set(seeded.values_under(["backend"], again.to_dict())) == {"numpy"}
    assert seeded.figures(again) == seeded.figures(first)


def test_counts_of_other_compiled_code_are_not_dropped_in_silence(tmp_path, monkeypatch):
    compile_otherwise(monkeypatch)
    with pytest.warns(sc.StochasticWarning, match="counted afresh"):
        seeded.RUNS["run-spares"](length=9000, checkpoint=shutil.copy(seeded.FOLDER / "run-spares.ckpt", tmp_path))


def test_lives_that_differ_only_between_the_times_of_a_fingerprint_share_no_counts(tmp_path):
    def unreliability(low):
        life = {"dist": "uniform", "low": low, "high": low + 0.01}
        model = {"components": {"a": {"count": 3, "life": life}}, "gates": {"g": {"type": "standby", "inputs": ["a"]}}}
        return sc.run(model, time=1, length=100, checkpoint=tmp_path / "file").unreliability

    assert (unreliability(0.2), unreliability(0.4)) == (1, 0)
