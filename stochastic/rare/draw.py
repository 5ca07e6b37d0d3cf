"""Draws from a mixture on the engine, and weighs the samples that failed."""

import time
from collections import deque
from collections.abc import Generator
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np

from stochastic.compiler.logic import TRUE
from stochastic.compiler.lower import lower
from stochastic.engine.sampler import Sampler
from stochastic.program.ops import BLOCK, BLOCK_WORDS
from stochastic.rare.bits import select
from stochastic.rare.mixture import Mixture, expit, log_weights
from stochastic.rare.tree import Builder, Tree
from stochastic.solver.deadline import Deadline

BATCH_WORK = 2**28  # about a tenth of a second, in the units of `Draws.work`


def _selectors(builder: Builder, shares: np.ndarray, chosen: int = TRUE) -> list[int]:
    """A literal for each share, of which exactly one is true: the leaves of a tree of coin tosses."""
    if len(shares) == 1:
        return [chosen]
    first, second = np.array_split(shares, 2)
    toss = builder.event((first.sum() / shares.sum(), second.sum() / shares.sum()))
    return [
        *_selectors(builder, first, builder.logic.all_of((chosen, toss))),
        *_selectors(builder, second, builder.logic.all_of((chosen, toss ^ 1))),
    ]


def _mixed_event(builder: Builder, selectors: list[int], log_odds: np.ndarray) -> int:
    """An event with log_odds[k] where selectors[k] is true. Tilts that agree on it share a source."""
    values, which, counts = np.unique(log_odds, return_inverse=True, return_counts=True)
    sources = [builder.event(chance) for chance in zip(expit(values), expit(-values), strict=True)]
    usual = counts.argmax()
    users: dict[int, list[int]] = {}
    for tilt in np.flatnonzero(which != usual):
        users.setdefault(which[tilt], []).append(selectors[tilt])
    event = sources[usual]
    for value, literals in users.items():
        event = builder.logic.mux(builder.logic.any_of(literals), event, sources[value])
    return event


class Draws:
    """One program picks each sample's tilt, draws its events and evaluates the tree."""

    def __init__(self, tree: Tree, mixture: Mixture, sampler: Sampler) -> None:
        self._tree, self._mixture, self._sampler = tree, mixture, sampler
        builder = Builder()
        selectors = _selectors(builder, mixture.shares)
        events = [_mixed_event(builder, selectors, column) for column in mixture.log_odds.T]
        top = builder.copy(tree, {tree.logic.plane(i, 0) >> 1: event for i, event in enumerate(events)})
        self._plan = lower(builder.logic, [*events, top])
        self._names = [f"tilted.{i}" for i in range(len(builder.chances))]
        self._chances = list(np.array(builder.chances)[:, None])
        occurring = mixture.shares @ expit(mixture.log_odds).sum(axis=1)
        # For each sample, in multiplications: the weights, and then the engine's part.
        self.work = int((len(mixture.shares) + 100) * (occurring + 8) + len(builder.logic.nodes) / 8)

    def _weigh(self, span: range) -> tuple[np.ndarray, float]:
        began = time.perf_counter()
        words = self._sampler.words(self._plan, self._names, self._chances, span.start, span.stop)
        logs = []
        for start in range(0, words.shape[1], 2 * BLOCK_WORDS):
            part = words[:, start : start + 2 * BLOCK_WORDS]
            logs.append(log_weights(self._tree, self._mixture, select(part[:-1], part[-1])))
        return np.concatenate(logs), (time.perf_counter() - began) / len(span)

    def batches(
        self, start: int, end: int, deadline: Deadline
    ) -> Generator[tuple[int, np.ndarray], None, None]:
        """The length of each batch in order, with the log weights of its failures. There is at least one.

        Their bounds don't depend on the threads or the clock, so neither do the sums.
        """
        largest = max(BLOCK // 8, 1 << (BATCH_WORK // self.work).bit_length())
        waiting: deque[tuple[range, Future[tuple[np.ndarray, float]]]] = deque()
        pace = None  # seconds a sample
        with ThreadPoolExecutor(self._sampler.threads) as pool:
            while True:
                while start < end and len(waiting) < (self._sampler.threads if pace else 1):
                    size = min(largest, max(BLOCK, 1 << start.bit_length() >> 1))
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
