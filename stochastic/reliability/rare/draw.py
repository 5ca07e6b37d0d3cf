"""Draws from the mixture on the engine, and weighs the failed samples on the host.

The mixture is itself written as logic: coin tosses choose a sample's part and tilt, and multiplexers give each event
the source with that tilt's probability. So one ordinary program draws the events and evaluates the failure.
"""

import time
from collections import deque
from collections.abc import Generator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array
from scipy.special import expit

from stochastic.core.compiler.cofactors import transplant
from stochastic.core.compiler.lower import lower
from stochastic.core.engine.sampler import Sampler
from stochastic.core.logic import FALSE, TRUE
from stochastic.core.program.ops import BLOCK, BLOCK_WORDS
from stochastic.core.solver.deadline import Deadline
from stochastic.reliability.rare.bits import visible
from stochastic.reliability.rare.events import Builder, Events
from stochastic.reliability.rare.mixture import Forced, Mixture, Tilts, true_law
from stochastic.reliability.rare.tune import PLANNED_LENGTH

_BATCH_WORK = 2**27  # multiplications: a tenth of a second between looks at the error, the clock and Ctrl-C


def _selectors(builder: Builder, shares: list[float], chosen: int) -> list[int]:
    """A literal for each share, of which one is true if `chosen` is: the leaves of a tree of coin tosses."""
    if len(shares) == 1:
        return [chosen]
    first, second = shares[: len(shares) // 2], shares[len(shares) // 2 :]
    toss = builder.event((sum(first) / sum(shares), sum(second) / sum(shares)))
    return [
        *_selectors(builder, first, builder.logic.all_of((chosen, toss))),
        *_selectors(builder, second, builder.logic.all_of((chosen, toss ^ 1))),
    ]


def _tilted_events(builder: Builder, choices: list[tuple[int, Tilts]]) -> list[int]:
    """Events that follow the tilts whose literal is true. Tilts that agree on an event share its source."""
    # For each event, the literals under which it has each log odds. A later entry overrides an earlier one.
    usual: list[dict[float, list[int]]] = [{} for _ in range(choices[0][1].events.size)]
    raised: list[dict[float, list[int]]] = [{} for _ in usual]
    for chosen, tilts in choices:
        lowest = tilts.log_odds.min(axis=0)
        for event, value in enumerate(lowest.tolist()):
            usual[event].setdefault(value, []).append(chosen)
        selectors = _selectors(builder, tilts.shares.tolist(), chosen)
        for row, event in np.argwhere(tilts.log_odds > lowest).tolist():
            raised[event].setdefault(tilts.log_odds[row, event], []).append(selectors[row])
    literals = []
    for first, second in zip(usual, raised, strict=True):
        literal = None
        for value, users in [*first.items(), *second.items()]:
            source = builder.event((float(expit(value)), float(expit(-value))))
            literal = source if literal is None else builder.logic.mux(builder.logic.any_of(users), literal, source)
        literals.append(literal or FALSE)
    return literals


def _forced_events(builder: Builder, events: list[int], chosen: int, forced: Forced) -> list[int]:
    logic = builder.logic
    selectors = _selectors(builder, forced.shares.tolist(), chosen)

    def listed(sets: csr_array) -> list[int]:
        by_event = sets.tocsc()
        rows = by_event.indices.tolist()
        return [logic.any_of([selectors[row] for row in rows[a:b]]) for a, b in pairwise(by_event.indptr.tolist())]

    return [
        logic.any_of((on, logic.all_of((event, off ^ 1))))
        for event, on, off in zip(events, listed(forced.cuts), listed(forced.barred), strict=True)
    ]


class Draws:
    def __init__(self, events: Events, mixture: Mixture, sampler: Sampler) -> None:
        self._events, self._law, self._mixture, self._threads = events, true_law(events), mixture, sampler.threads
        builder = Builder()
        parts = list(zip(_selectors(builder, mixture.shares.tolist(), TRUE), mixture.parts.values(), strict=True))
        tilts = [(chosen, part.rest if isinstance(part, Forced) else part) for chosen, part in parts]
        drawn = _tilted_events(builder, tilts)
        for chosen, part in parts:
            if isinstance(part, Forced):
                drawn = _forced_events(builder, drawn, chosen, part)
        fails = transplant(events.logic, [events.top], lambda event, _: drawn[event], builder.logic.rebuild)
        names = [f"tilted.{i}" for i in range(len(builder.chances))]
        arrays = {chance: np.array([chance]) for chance in builder.chances}  # equal sources share an array
        chances = [arrays[chance] for chance in builder.chances]
        self._read = sampler.reader(lower(builder.logic, drawn + fails), names, chances, 2 * PLANNED_LENGTH)
        # Multiplications for a sample: one for each tilt and event that occurs, with measured overheads, and the gates.
        tilt_count, occurring = sum(len(part.shares) for _, part in tilts), expit(tilts[1][1].log_odds).sum()
        self.work = int((tilt_count + 100) * (occurring + 8) + len(builder.logic.nodes) / 8)

    def _weigh(self, span: range) -> tuple[np.ndarray, float]:
        began = time.perf_counter()
        words = self._read(span.start, span.stop)
        logs = []
        for start in range(0, words.shape[1], 2 * BLOCK_WORDS):
            part = words[:, start : start + 2 * BLOCK_WORDS]
            failed = visible(self._events, part[:-1], part[-1])
            logs.append(self._law.log_density(failed) - self._mixture.log_density(failed))
        return np.concatenate(logs), (time.perf_counter() - began) / len(span)

    def batches(self, start: int, end: int, deadline: Deadline) -> Generator[tuple[int, np.ndarray], None, None]:
        """The length of each batch in order, with the log weights of its failures. There is at least one.

        Their bounds don't depend on the threads or the clock, so neither do the sums.
        """
        largest = max(BLOCK // 8, 1 << (_BATCH_WORK // self.work).bit_length())
        waiting: deque[tuple[range, Future[tuple[np.ndarray, float]]]] = deque()
        pace = None  # seconds a sample
        with ThreadPoolExecutor(self._threads) as pool:
            while True:
                while start < end and len(waiting) < (self._threads if pace else 1):
                    size = min(largest, max(BLOCK, 1 << start.bit_length() >> 1))  # doubles up to `largest`
                    span = range(start, min(end, start - start % size + size))
                    if pace and pace * len(span) > deadline.left:
                        break
                    waiting.append((span, pool.submit(self._weigh, span)))
                    start = span.stop
                if not waiting:
                    return
                span, future = waiting.popleft()
                logs, pace = future.result()
                yield len(span), logs
