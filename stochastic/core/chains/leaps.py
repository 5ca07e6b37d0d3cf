"""Follows a large, stiff Markov chain in leaps that double in length, where single jumps would be far too many.

With Q the generator, R = (I - h Q)^-1 moves a chain on by an exponential time of mean h, and a sparse factorisation
applies it. The generating function of Laguerre's polynomials gives

    exp(s h Q) = R^2 (sum over k of L_k(s) (I - R)^k), with L_k of order 1.

The sum converges quickly for all that is slow beside h. All that is fast has died out once the chain is several h old.
Each state's error is relative to the probabilities around it, so a rare outcome keeps seven digits or more.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from stochastic.core.errors import LimitError
from stochastic.core.progress import check_time, report_progress

if TYPE_CHECKING:
    from scipy.sparse import csr_array

NEGLIGIBLE = 1e-30  # The digits of a smaller probability are not checked.
TOLERANCE = 1e-9

_SPAN = 8  # A leap is this many h long. Rounding errors grow by exp(_SPAN / 2) in it.
_TERMS = 36  # With this many terms, the sum's rest is below 1e-12 of what was there at the leap's start.
_TRIES = 3  # After this many leaps of one length, a longer one is tried even if the last only just converged.
_MOST_FILL = 6e6  # The factors may have this many entries. Making them then takes about a second.
_MOST_WORK = 6e9  # The factors' entries times their uses may reach this, which takes about ten seconds.
_FACTORING = 50  # Making the factors takes as long as using them this many times.
_MOST_MOVES = 1e11  # The chain may make this many moves within one h. The factors lose 1e-16 at each.


class TooStiff(LimitError):
    """A chain is too large for squaring, needs too many jumps, and can't be followed in leaps either."""


class Resolvents:
    """Applies the matrix R above to probabilities, for any h. `rates[i, j]` leads from state i to state j."""

    def __init__(self, rates: "csr_array") -> None:
        from scipy import sparse

        # States are numbered outwards from the start. Eliminating the farthest first fills in few entries.
        self.size, self.work = rates.shape[0], 0.0
        self._outflow = sparse.csc_array(sparse.diags_array(rates.sum(axis=1)) - rates.T)[::-1, ::-1]
        # A factorisation can't be stopped, so ever larger parts show first whether it is within the limit.
        part = 2000
        while part < self.size:
            self._factors(1.0, part)
            part += part // 2

    def _factors(self, h: float, part: int):  # type: ignore[no-untyped-def]
        from scipy import sparse
        from scipy.sparse.linalg import splu

        check_time()
        matrix = sparse.eye_array(part, format="csc") + h * self._outflow[:part, :part]
        factors = splu(matrix, "NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True})
        if part < self.size and factors.nnz > _MOST_FILL:
            raise self.refusal()
        self.work += _FACTORING * factors.nnz
        return factors

    def at(self, h: float) -> Callable[[np.ndarray], np.ndarray]:
        """Gives a function that moves probabilities on by an exponential time of mean h."""
        factors = self._factors(h, self.size)

        def apply(states: np.ndarray) -> np.ndarray:
            check_time()
            self.work += factors.nnz + 20 * self.size
            if self.work > _MOST_WORK:
                raise self.refusal()
            return factors.solve(states[::-1])[::-1]

        return apply

    def refusal(self) -> TooStiff:
        return TooStiff(f"has {self.size:,} states, and rates too far apart to follow it for so long a time")


class Leaps:
    """Follows a chain on from the probabilities `states` at the time `now`. `seen` adds up states into outcomes."""

    def __init__(self, rates: "csr_array", seen: "csr_array", states: np.ndarray, now: float) -> None:
        self.resolvents, self.leaving, self.seen = Resolvents(rates), rates.sum(axis=1), seen
        self.before = self.states = states
        self.now, self.h = now, now / _SPAN
        self._apply, self._factored = self.resolvents.at(self.h), self.h
        self._leaps: list[tuple[float, float, np.ndarray]] = []  # Each has its start, its h and its terms' outcomes.

    def leap(self) -> None:
        """Tries one leap. If the sum doesn't converge, the chain stays where it is, and the next try is shorter."""
        report_progress(f"Markov chain of {self.resolvents.size:,} states, leap {len(self._leaps) + 1}")
        if self.states @ self.leaving * self.h > _MOST_MOVES:
            raise self.resolvents.refusal()
        if self.h != self._factored:
            self._apply, self._factored = self.resolvents.at(self.h), self.h
        terms = np.empty((_TERMS, len(self.states)))
        terms[0] = self._apply(self._apply(self.states))
        for k in range(1, _TERMS):
            terms[k] = terms[k - 1] - self._apply(terms[k - 1])
        weights = _laguerre(np.array([_SPAN]))[0]
        states, rest = weights @ terms, np.abs(weights).max() * np.abs(terms[-2:]).max(axis=0)
        # A state may lose digits as it dies out, but an outcome may not.
        sizes = np.concatenate([np.maximum(states, self.states), self.seen @ states])
        error = (np.concatenate([rest, self.seen @ rest]) / np.maximum(sizes, NEGLIGIBLE)).max()
        if error > TOLERANCE:
            self.h /= 2
            return
        self._leaps.append((self.now, self.h, (self.seen @ terms.T).T))
        self.before, self.states = self.states, np.maximum(states, 0)
        self.states /= self.states.sum()
        self.now += _SPAN * self.h
        if error < TOLERANCE / 100 or [h for _, h, _ in self._leaps[-_TRIES:]] == [self.h] * _TRIES:
            self.h = min(2 * self.h, self.now / _SPAN)

    def at(self, times: np.ndarray) -> np.ndarray:
        """Gives the outcomes at those of these times that the leaps have covered. Other rows are left unset."""
        found = np.empty((len(times), self.seen.shape[0]))
        for start, h, outcomes in self._leaps:
            inside = (times >= start) & (times <= start + _SPAN * h)
            found[inside] = np.maximum(_laguerre((times[inside] - start) / h) @ outcomes, 0)
        return found


def _laguerre(spans: np.ndarray) -> np.ndarray:
    from scipy.special import eval_genlaguerre

    return eval_genlaguerre(np.arange(_TERMS), 1, spans[:, None].astype(float))
