"""A source with a short period is worked out once, and repeated."""

import numpy as np
import pytest

import stochastic as sc
from stochastic.circuits.draws import fixed

SOURCES = {
    "lfsr": lambda enc: enc.lfsr([7, 6]),
    "several registers": lambda enc: enc.lfsr([5, 3], state=np.array([1, 9, 9, 30])),
    "counter": lambda enc: enc.counter(3, hold=5),
    "sobol": lambda enc: enc.sobol(2, 6),
}


@pytest.mark.filterwarnings("ignore::stochastic.StochasticWarning")
@pytest.mark.parametrize("source", SOURCES.values(), ids=SOURCES)
def test_repeated_periods_have_the_bits_of_the_whole_sequence(source, monkeypatch):
    length, windows = 100_003, []
    whole = source(sc.Encoder(length, backend="numpy")).to_numpy()

    periods = fixed.FixedDraw._whole_periods
    monkeypatch.setattr(fixed, "_LONG_COPY", 200)
    monkeypatch.setattr(
        fixed.FixedDraw, "_whole_periods", lambda *given: windows.append(periods(*given)) or windows[-1]
    )
    assert np.array_equal(source(sc.Encoder(length)).to_numpy(), whole)
    late = sc.Architecture(lambda enc: source(enc).during(77_777, None)).run(length, threads=3).mean
    assert np.array_equal(late, whole[..., 77_777:].mean(-1))
    assert windows and all(kept is not None for kept in windows)
