"""The first failure of a repaired system, from histories. They fill the same histograms that failure times do."""

import math

import numpy as np

from stochastic.core.program.times import histogram_bins
from stochastic.reliability.analysis.lifetime.histogram import Histogram
from stochastic.reliability.analysis.lifetime.programs import COARSE, FINE, NARROW, Histograms
from stochastic.reliability.analysis.lifetime.structure import WantedFigures
from stochastic.reliability.failure_times.assemble import Record
from stochastic.reliability.histories.batch import HistoryBatch
from stochastic.reliability.histories.sampling import Histories
from stochastic.reliability.histories.system import System
from stochastic.reliability.model.system import Model


class FirstFailures:
    """Records the time of the first fall below each level, and what is left of that time at each age."""

    def __init__(self, model: Model, wanted: WantedFigures) -> None:
        self._wanted, self._records = wanted, list[Record]()
        self.histories = Histories(System(model, wanted.levels), self._read)

    def _read(self, batch: HistoryBatch) -> np.ndarray:
        lives = np.full((len(self._wanted.levels), batch.count), math.inf)
        for level, history, time, _ in batch.changes(first_falls=True):
            lives[level, history] = time
        working = lives[self._wanted.column]
        self._records = self._records or self._framed(working)
        samples = [*lives, *(working[working > age] - age for age in self._wanted.ages)]
        return np.concatenate(list(map(_binned, samples, self._records)))

    def _framed(self, pilot: np.ndarray) -> list[Record]:
        """The bins of each histogram. The first batch shows where the lives lie, and how narrowly."""
        pilot = pilot[(pilot > 0) & (pilot < math.inf)]
        first, median, third = np.quantile(pilot, [0.25, 0.5, 0.75]).tolist() if len(pilot) else (0, 1, 2)
        scale = math.ldexp(1.0, -math.frexp(median)[1])
        records = [Record(0, COARSE, 0.0, scale)] * (len(self._wanted.levels) + len(self._wanted.ages))
        records[self._wanted.column] = Record(0, FINE, median if third - first < NARROW * median else 0.0, scale)
        return records

    def histograms(self, outputs: np.ndarray) -> Histograms:
        ends = np.cumsum([2 * histogram_bins(record.shift) for record in self._records])
        found = list(map(Histogram.read, np.split(outputs.astype(np.int64), ends[:-1]), self._records))
        return Histograms(found[: len(self._wanted.levels)], found[len(self._wanted.levels) :])


def _binned(times: np.ndarray, record: Record) -> np.ndarray:
    """The count of each bin, and then the sum of the low bits that each dropped, as `Histogram.read` takes them."""
    values = (times - record.origin) * record.scale
    largest = np.where(times < math.inf, np.finfo(np.float32).max, math.inf)
    bits = np.minimum(values, largest).astype(np.float32).view(np.uint32)
    bins, low_bits = np.divmod(bits, 1 << record.shift)
    size = histogram_bins(record.shift)
    return np.append(np.bincount(bins, minlength=size), np.bincount(bins, low_bits, size))
