"""`Architecture.run` and `study` against stored streams, closed forms and themselves under other conditions."""

import json
import signal
import subprocess
import sys
import time
import warnings

import numpy as np
import pytest

import stochastic as sc
from stochastic.circuits.schedule import schedule, scheduler
from stochastic.core.engine.jobs import circuit_job

pytestmark = pytest.mark.filterwarnings("ignore:.*(pattern in time|are correlated|too few repeats)")
ENCODINGS = ["bernoulli", "non-bernoulli", "sobol", "lfsr"]


def count_up_and_down(count, x, y, r):
    z = r < count
    return sc.clip(count + x - (z & y), 0, 63), z


def divider(enc, a, b):
    return sc.scan(count_up_and_down, 0, enc.encode_each(a), enc.encode_each(b), enc.uniform(6, np.shape(a)))


def everything(enc):
    x, y = enc.encode_each([[0.2, 0.5, 0.7], [0.9, 0.4, 0.6]]), enc.encode(0.6)
    shared, many = enc.encode_each([0.3, 0.8], shared=True), enc.encode([0.2, 0.3, 0.5])
    given = sc.Stream.from_numbers(np.arange(enc.length) % 7, below=[2, 5], backend="cpu")
    outputs = {
        "gates": sc.voter([x[0], x[1], y], 2) ^ x.delay(70)[1],
        "signed": (x * [3, -2, 5]).sum(-1) - many * enc.counter(3, 2) + enc.lfsr((4, 3), 1) // 3,
        "machines": sc.stanh(x, 4) + sc.accumulate(many + y, 3) + sc.desynchronize(y, shared[0])[1],
        "table": sc.Machine(lambda state, x: ((state + x) % 5, state * x), states=5)(many),
        "nested": (shared ^ enc.encode_each([0.5, 0.6], correlated_with=shared)) | given,
        "divider": divider(enc, [0.2, 0.3], 0.8).during(100, None),
        "last": many.delay(1).during(-1, None),
    }
    if enc.encoding != "non-bernoulli":
        outputs["single"] = enc.encode_each([0.1, 0.9], correlated_with=y) + enc.encode(
            [0.3, 0.3, 0.4], correlated_with=y
        )
    return outputs


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize(("backend", "length"), [("cpu", 70_001), ("numpy", 333), ("gpu", 333)])
def test_one_repeat_equals_the_stored_streams(encoding, backend, length, request, monkeypatch):
    if backend == "gpu":
        request.getfixturevalue("standin")
    monkeypatch.setattr(circuit_job, "_FIRST_WORK", 1)  # so that it takes several rounds
    monkeypatch.setattr(circuit_job, "_FIRST_DEVICE_SECONDS", 0)
    stored = everything(sc.Encoder(length, encoding, 5, backend="cpu"))
    result = sc.Architecture(everything).run(length, encoding=encoding, seed=5, backend=backend, bipolar=True)
    assert result.backend == backend
    for name, stream in stored.items():
        assert np.array_equal(result.mean[name], stream.mean(bipolar=True)), name


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_repeats_dont_depend_on_threads_back_ends_or_their_number(encoding):
    def means(repeats, **options):
        return (
            sc.Architecture(everything).run(300, repeats, encoding=encoding, seed=1, keep_repeats=True, **options).means
        )

    many, few = means(700, threads=3), means(9, backend="numpy", threads=1)
    assert all(np.array_equal(many[name][:9], few[name]) for name in many)
    assert len(np.unique(many["divider"])) > 20


def test_a_long_run_stores_no_stream_and_can_stop_in_time():
    result = sc.Architecture(divider, a=0.2, b=0.8).run(2**50, seed=1, max_seconds=0.3)
    assert 0 < result.length < 2**50 and result.mean_interval is None
    assert "stopped" in result.notes[0] and "more repeats" in result.notes[1]
    assert result.mean == divider(sc.Encoder(result.length, seed=1), 0.2, 0.8).mean()


@pytest.mark.parametrize("repeats", [1, 600])
def test_a_checkpoint_is_extended_with_its_registers_and_delays(tmp_path, repeats, monkeypatch):
    def circuit(enc, a):
        z = divider(enc, a, 0.8)
        return {"late": z.delay(130) * 3 - z, "plain": enc.encode(0.3).delay(5).during(7, None)}

    arch, options = sc.Architecture(circuit, a=[0.2, 0.5]), {"checkpoint": tmp_path / "a.ckpt", "keep_repeats": True}
    seed = arch.run(1001, repeats, threads=1, **options).seed
    resumed, whole = (
        arch.run(3000, repeats, threads=3, **options),
        arch.run(3000, repeats, seed=seed, keep_repeats=True),
    )
    assert all(np.array_equal(resumed.means[name], whole.means[name]) for name in whole.means)
    monkeypatch.setattr("stochastic.circuits.schedule.job.TracedRunner.count", None)
    assert np.array_equal(arch.run(3000, repeats, **options).mean["late"], whole.mean["late"])
    with pytest.raises(sc.InputError, match="another circuit"):
        sc.Architecture(circuit, a=[0.2, 0.6]).run(3000, repeats, **options)


SCRIPT = """
import signal, sys, stochastic as sc, stochastic.core.engine.checkpoint as checkpoint
signal.signal(signal.SIGINT, signal.default_int_handler)  # a job in the background starts with it ignored
checkpoint.SAVE_SECONDS = 0.05
step = lambda n, x: ((n + x) % 1000, n < 300)
try:
    sc.Architecture(lambda enc: sc.scan(step, 0, enc.encode(0.5))).run(2**50, seed=1, checkpoint=sys.argv[1])
except KeyboardInterrupt as stop:
    print(stop.result.interrupted, stop.result.length)
"""


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_ctrl_c_gives_a_result_and_a_kill_loses_little(tmp_path, how):
    file = tmp_path / "a.ckpt"
    with subprocess.Popen([sys.executable, "-c", SCRIPT, file], stdout=subprocess.PIPE, text=True) as child:
        while child.poll() is None and not (file.exists() and file.read_bytes().count(b"\n") > 3):
            time.sleep(0.05)
        child.send_signal(how)
        assert child.stdout.read().startswith("True") == (how == signal.SIGINT)
    lines = file.read_bytes().split(b"\n")
    length = next(iter(json.loads(lines[-2][9:]).values()))["done"] + 999
    arch = sc.Architecture(lambda enc: sc.scan(lambda n, x: ((n + x) % 1000, n < 300), 0, enc.encode(0.5)))
    assert arch.run(length, checkpoint=file).mean == arch.run(length, seed=1).mean


def test_a_dask_cluster_gives_the_same_means():
    distributed = pytest.importorskip("distributed")
    arch, options = sc.Architecture(everything), {"length": 600, "repeats": 20, "seed": 1}
    with distributed.Client(processes=False, n_workers=1, threads_per_worker=2, dashboard_address=None) as client:
        assert arch.run(scheduler=client, **options).to_dict()["mean"] == arch.run(**options).to_dict()["mean"]


def sticks(state, x):
    return state | x, state


CASES = 1000  # elements, each an independent trial of the interval


@pytest.mark.parametrize(
    ("circuit", "truth", "options", "method"),
    [
        (lambda x, y: x & y, 0.06, {"length": 50}, "clopper-pearson"),
        (lambda x, y: 3 * x - y, 0.7, {"length": 2000}, "empirical bernstein"),
        (lambda x, y: x & y, 0.06, {"length": 100, "repeats": 8, "encoding": "non-bernoulli"}, "repeats"),
        (lambda x, y: x, 0.3, {"length": 64, "repeats": 4, "encoding": "sobol"}, "repeats"),
        (lambda x, y: x & y, 0.06, {"length": 256, "repeats": 16, "encoding": "lfsr"}, "repeats"),
        (lambda x, y: x & x.delay(1), 0.09 * 0.99, {"length": 100, "repeats": 3}, "repeats"),
        (lambda x, y: sc.scan(sticks, 0, x & y).during(1, 2), 0.06, {"length": 9, "repeats": 30}, "repeats"),
    ],
)
def test_intervals_cover_the_truth_and_are_not_idle(circuit, truth, options, method):
    arch = sc.Architecture(lambda enc: circuit(enc.encode_each([0.3] * CASES), enc.encode_each([0.2] * CASES)))
    result = arch.run(seed=3, **options)
    low, high = result.mean_interval.T
    assert result.interval_method == method
    assert np.mean((low <= truth) & (truth <= high)) >= 0.95 - 3 * np.sqrt(0.05 * 0.95 / CASES)
    assert np.median(high - low) < 20 * np.std(result.mean)


def test_a_study_finds_the_closed_forms_of_a_product():
    arch = sc.Architecture(lambda enc, a, b: enc.encode_each(a) & enc.encode_each(b), [0.5] * 8, [0.25] * 8)
    result = arch.study(
        0.125, lengths="2^6..2^12", encodings="bernoulli,non-bernoulli", repeats=200, seed=1, confidence=0.999
    )
    for row in result.rows:
        rmse = np.sqrt(0.125 * 0.875 / row.length if row.encoding == "bernoulli" else 0.25 * 0.1875 / (row.length - 1))
        assert row.rmse_interval[0] <= rmse <= row.rmse_interval[1] < 1.2 * rmse
        assert row.bias_interval[0] <= 0 <= row.bias_interval[1] and row.mae == pytest.approx(0.8 * rmse, rel=0.1)
    assert all(low <= -0.5 <= high for low, high in result.slopes_interval.values())
    assert len(result.to_frame()) == 14 and "RMSE" in str(result) and sc.plot_study(result).get_yscale() == "log"


def test_results_have_tables_frames_and_plots():
    result = sc.Architecture(lambda enc: {"$a$": enc.encode_each([0.2, 0.4]), "b": enc.encode(0.5).delay(1)}).run(
        99, seed=1
    )
    frame = result.to_frame()
    assert frame["output"].tolist() == ["$a$", "$a$", "b"] and frame["mean_interval_low"].isna().tolist() == [0, 0, 1]
    assert json.loads(json.dumps(result.to_dict()))["mean_interval"]["b"] is None and "$a$[1]" in str(result)
    assert len(sc.plot_architecture(result).lines) == 2


def test_correlated_sources_warn_as_they_do_when_stored():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        sc.Architecture(lambda enc: sc.stanh(enc.encode(0.6), 8)).run(256, encoding="sobol")
    assert any("pattern in time" in str(x.message) for x in caught)


@pytest.mark.parametrize(
    ("circuit", "words"),
    [
        (lambda enc: enc.encode(0.5).decode(), "whole stream"),
        (lambda enc: enc.regenerate(enc.encode_each([0.5])), "whole stream"),
        (lambda enc: enc.encode(0.5).delay(1, circular=True), "circular delay"),
        (lambda enc: enc.encode(0.3, correlated_with=~enc.encode(0.5)), "whole stream"),
        (lambda enc: sc.scan(lambda s: (enc.encode(0.5), s), 0), "new source"),
        (lambda enc: sc.Encoder(enc.length).encode(0.5), "encoder that it is given"),
        (lambda enc: enc.encode(0.5).during(1, 5).delay(1), "during"),
        (lambda enc: enc.encode(0.5) & sc.Stream.from_bits("01"), "length"),
        (lambda enc: enc.uniform(40) * enc.uniform(40), "62 bits"),
        (lambda enc: 0.5, "must return a stream"),
    ],
)
def test_a_mistake_points_at_the_users_line(circuit, words):
    with pytest.raises(sc.StochasticError, match=rf"test_architecture.py:\d+: .*{words}"):
        sc.Architecture(circuit).run(100)


@pytest.mark.parametrize(
    ("circuit", "options", "words"),
    [
        (lambda enc: enc.uniform(30, 4000)[::-1] * sc.roll(enc.uniform(30, 4000), 1), {}, "gates"),
        (lambda enc: enc.encode(0.5).delay(2**35), {"length": 2**40}, "registers and delays"),
        (lambda enc: enc.encode_each([0.5] * 1000), {"repeats": 10**6}, "counts"),
    ],
)
def test_limits_are_refused_by_name(circuit, options, words):
    with pytest.raises(sc.LimitError, match=rf"test_architecture.py:\d+: .*{words}"):
        sc.Architecture(circuit).run(**options)


def test_a_checkpoint_that_ended_within_a_delay_is_not_extended(tmp_path):
    arch, options = sc.Architecture(lambda enc: enc.encode(0.5).delay(10**5)), {"checkpoint": tmp_path / "a.ckpt"}
    arch.run(50_000, **options)
    with pytest.raises(sc.InputError, match="another circuit"):  # it has none of the delayed bits
        arch.run(200_000, **options)


@pytest.mark.parametrize("ending", [lambda x: x, lambda x: x.reshape(-1)[[5, 0, 7]]], ids=["output", "inside"])
def test_a_large_array_is_not_repeated_for_each_element_of_another(ending, monkeypatch):
    def circuit(enc):
        return enc.uniform(2, (60, 60)), ending(enc.encode_each(np.full((60, 60), 0.5)))

    monkeypatch.setattr(scheduler, "_LARGE_COPY", 1000)
    assert schedule.scheduled(sc.Architecture(circuit)._traced(64).nodes, 64).copies == 1
    assert schedule.scheduled(sc.Architecture(lambda enc: circuit(enc)[0])._traced(64).nodes, 64).copies == 3600
