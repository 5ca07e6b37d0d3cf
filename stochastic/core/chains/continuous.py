"""Finds where a continuous-time Markov chain is at any time. Even a probability of 1e-100 keeps its digits.

The method is uniformisation (Jensen, 1953). Let Q be the matrix of rates, and L the fastest rate of leaving a state. By
the time t, the chain has made a Poisson number of *jumps* with the mean L t, each by the matrix I + Q / L. So this file
measures time in expected jumps. Nothing is ever subtracted, which is why small entries keep their digits.

There are three ways to follow the jumps:

- `_Walk` takes one jump at a time with a sparse matrix. It suits a large chain.
- `_Squares` squares a dense matrix, which costs the same however far apart the rates are. It suits a small chain.
- `_Stiff` is for a large chain that is also *stiff*: it needs too many jumps to walk. It uses leaps.py.

Each of them stops once all that is left is a plain exponential decay, which `_Decay` gives as a formula.
"""

import math
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from stochastic.core.chains.leaps import NEGLIGIBLE, TOLERANCE, Leaps, Resolvents, TooStiff
from stochastic.core.progress import check_time, report_progress

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_ALWAYS_SQUARED = 200  # A chain with no more states than this is always squared.
_MOST_SQUARED = 1200  # A chain with more states is never squared. At this size, a squaring takes 0.1 s and 12 MB.
_MOST_JUMP_WORK = 4e9  # A walk may take this many multiplications, which is about five seconds.
_HOPEFUL_SHARE = 0.3  # This share of that work is spent in the mere hope that the chain settles.
_LAST_RESORT = 8  # A walk may take this many times that work where leaps have failed, and its end is in sight.
_MOST_HISTORY = 2**25  # A walk keeps at most this many probabilities of outcomes.
_JUMP_OVERHEAD = 10_000  # Python adds the time of this many multiplications to each jump.
_STRIDE = 64  # After this many jumps, a walk looks whether the chain has settled.
_UNDERFLOW = 1e-290
_MOST_SQUARINGS = 1100  # Any probability that a double can hold has shown itself after 2^1100 steps.
_SQUARINGS_BEFORE_DECAY = 64  # After this many squarings, a chain that only decays is not squared further.
_FIRST_LEAP = 512  # Up to this many expected jumps, single jumps are quicker than leaps.
_DYING = 0.99  # A negligible state is dropped if one leap shrinks its share below this factor.
_LONG_LEAPS = (1e5, 1e8, 1e11)  # Leaps to the long run take this many steps. Longer ones keep fewer digits.
_SERIES_TERMS = 170  # The series ends here, since 171! is too large for a double.


class Chain:
    """A Markov chain in continuous time.

    `rates[i, j]` is the rate from state i to another state j, and `start` has the probabilities at time 0.
    `outcomes[i]` is what can be seen of state i from outside. The matrix `seen` adds up states into outcomes.
    """

    def __init__(self, rates: "csr_array", start: np.ndarray, outcomes: np.ndarray, outcome_count: int) -> None:
        from scipy import sparse

        self.size = len(start)
        self._refusal: str | None = None  # This says why the chain can't be followed in leaps, once that is known.
        self.rates, self.start, self.outcomes = rates, start, outcomes
        self.leaving = np.asarray(rates.sum(axis=1))
        self.fastest = 1.02 * float(self.leaving.max()) or 1.0  # The margin keeps the jumps from being periodic.
        self.jump = (rates / self.fastest + sparse.diags_array(1 - self.leaving / self.fastest)).T.tocsr()
        self.seen = sparse.csr_array((np.ones(self.size), (outcomes, np.arange(self.size))), (outcome_count, self.size))

    def at(self, times: np.ndarray) -> np.ndarray:
        """Gives the probability of each outcome, with a row for each of these times."""
        with np.errstate(over="ignore"):
            jumps = np.minimum(np.asarray(times, dtype=float) * self.fastest, 1e300)
        if self.size > _ALWAYS_SQUARED and self._walk.reaches(jumps.max(initial=0)):
            found = self._walk.at(jumps)
        elif self.size <= _MOST_SQUARED:
            found = self._squares.at(jumps)
        else:
            found = self._when_stiff(jumps)
        return found / found.sum(axis=1, keepdims=True)

    def _when_stiff(self, jumps: np.ndarray) -> np.ndarray:
        if self._refusal is None:
            try:
                return self._stiff.at(jumps)
            except TooStiff as error:
                self._refusal = str(error)
        if not self._walk.reaches(jumps.max(), _LAST_RESORT):
            raise TooStiff(self._refusal)
        return self._walk.at(jumps)

    def steady(self) -> tuple[float, ...]:
        """Gives the probability of each outcome in the long run."""
        return tuple((self.seen @ self._long_run).tolist())

    def flows(self) -> np.ndarray:
        """Gives, in row a and column b, how often the chain moves from outcome a to outcome b in the long run."""
        return ((self.seen * self._long_run) @ self.rates @ self.seen.T).toarray()

    @cached_property
    def _long_run(self) -> np.ndarray:
        """Gives the probability of each state in the long run.

        Where a state leads doesn't depend on how long it lasts. So the moves are followed without their times, and then
        each state's visits are weighted by its mean stay.
        """
        from scipy import sparse

        classes = final_classes(self.rates)
        is_passing = classes == 0
        stays = 1 / np.where(self.leaving > 0, self.leaving, 1)
        # Half the steps stay where they are, so that the moves can't be periodic.
        step = (sparse.diags_array(stays) @ self.rates + sparse.diags_array(1.0 + (self.leaving == 0))) / 2
        has_one_end = classes.max() == 1  # If so, the way to that end doesn't matter, however slow it is.
        start = np.eye(1, self.size, int(is_passing.argmin()))[0] if has_one_end else self.start
        visits = _settled(step, start, is_passing) * ~is_passing
        times = visits * stays
        scales = np.bincount(classes, visits) / np.maximum(np.bincount(classes, times), np.finfo(float).tiny)
        return times * scales[classes] / visits.sum()

    @cached_property
    def _walk(self) -> "_Walk":
        return _Walk(self)

    @cached_property
    def _squares(self) -> "_Squares":
        return _Squares(self)

    @cached_property
    def _stiff(self) -> "_Stiff":
        return _Stiff(self)


def final_classes(rates: "csr_array") -> np.ndarray:
    """Numbers, from 1, the sets of states that are never left. Gives each state's set, or 0 for a passing state."""
    from scipy.sparse import csgraph

    classes = csgraph.connected_components(rates, connection="strong")[1]
    old, new = classes[np.array(rates.nonzero())]
    is_final = ~np.isin(np.arange(classes.max() + 1), old[old != new])
    return (is_final.cumsum() * is_final)[classes]


def _settled(step: "csr_array", start: np.ndarray, is_passing: np.ndarray) -> np.ndarray:
    """Gives the limit of `start` under ever more steps, in which the passing states are empty.

    A large chain tries single steps first. If those don't settle, it is squared, or followed in leaps.
    """
    size, matrix, states = len(start), step.T.tocsr(), start
    most = _HOPEFUL_SHARE * _MOST_JUMP_WORK / (step.nnz + _JUMP_OVERHEAD) if size > _MOST_SQUARED else 4 * size
    for _ in range(0, int(most) if size > _ALWAYS_SQUARED else 0, _STRIDE):
        check_time()
        before = states
        for _ in range(_STRIDE):
            states = matrix @ states
        states[states < 1e-305] = 0
        if _has_settled(before, states, is_passing):
            return states
    if size > _MOST_SQUARED:
        return _settled_in_leaps(step, states, is_passing)
    power = step.toarray()
    for _ in range(_MOST_SQUARINGS):
        check_time()
        before, power = power, _tidied(power @ power)
        if np.allclose(before, power, rtol=1e-12, atol=_UNDERFLOW):
            break
    return start @ power


def _settled_in_leaps(step: "csr_array", states: np.ndarray, is_passing: np.ndarray) -> np.ndarray:
    from scipy import sparse

    resolvents = Resolvents(step - sparse.diags_array(step.diagonal()))
    for steps in _LONG_LEAPS:
        leap = resolvents.at(steps)
        for _ in range(_STRIDE):
            before, states = states, leap(states)
            if _has_settled(before, states, is_passing, TOLERANCE / 10):
                return states
    raise resolvents.refusal()


def _has_settled(before: np.ndarray, after: np.ndarray, is_passing: np.ndarray, tolerance: float = 1e-12) -> bool:
    has_arrived = before[is_passing].sum() < np.finfo(float).eps
    return has_arrived and _in_proportion(before[~is_passing], after[~is_passing], tolerance)


def _tidied(matrix: np.ndarray) -> np.ndarray:
    """Makes each row add up to 1, and drops the tiniest entries.

    Otherwise rounding errors would double with each squaring, and subnormal numbers would slow it down.
    """
    matrix = matrix / matrix.sum(axis=1, keepdims=True)
    matrix[matrix < 1e-305] = 0
    return matrix


def _in_proportion(before: np.ndarray, after: np.ndarray, tolerance: float = 1e-12) -> bool:
    return np.allclose(before / before.sum(), after / after.sum(), rtol=tolerance, atol=_UNDERFLOW)


class _Squares:
    """Keeps the matrices of 1, 2, 4 and more expected jumps. The binary digits of a time say which ones to apply."""

    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        # This is enough to reach every state, and 20 more to converge there.
        terms = min(chain.size + 20, _SERIES_TERMS)
        self.after_jumps = np.empty((terms, chain.size))
        self.after_jumps[0] = chain.start
        for count in range(1, terms):
            self.after_jumps[count] = chain.jump @ self.after_jumps[count - 1]
        matrix = identity = np.eye(chain.size)
        for count in range(terms, 0, -1):  # This is Horner's rule for exp(jump).
            check_time()
            matrix = identity + chain.jump @ matrix / count
        self.matrices = [_tidied(matrix.T)]
        self.is_final = False
        self.decay: _Decay | None = None  # It holds from the last matrix on.

    def _extend(self, most_jumps: float) -> None:
        """Squares until the matrices cover this many jumps, or no longer change, or only a decay is left."""
        while not self.is_final and most_jumps >= 2.0 ** len(self.matrices):
            check_time()
            last = self.matrices[-1]
            self.matrices.append(_tidied(last @ last))
            self.is_final = np.allclose(self.matrices[-1], last, rtol=1e-13, atol=0)
            if not self.is_final and len(self.matrices) > _SQUARINGS_BEFORE_DECAY:
                before, after = (self.chain.start @ matrix for matrix in self.matrices[-2:])
                moving = self.chain.leaving > 0
                if after[moving].any() and _in_proportion(before[moving], after[moving]):
                    self.is_final, self.decay = True, _Decay(self.chain, after, 0)

    def at(self, jumps: np.ndarray) -> np.ndarray:
        self._extend(jumps.max(initial=0))
        last = 2.0 ** (len(self.matrices) - 1)
        whole, part = np.divmod(np.minimum(jumps, last) if self.is_final else jumps, 1)
        ratios = part[:, None] / np.arange(1, len(self.after_jumps))
        states = self.after_jumps[0] + np.cumprod(ratios, axis=1) @ self.after_jumps[1:]
        for matrix in self.matrices:
            check_time()
            whole, digit = np.divmod(whole, 2)
            states[digit == 1] = states[digit == 1] @ matrix
        found = (self.chain.seen @ states.T).T
        if self.decay:
            found[jumps > last] = self.decay.at(jumps[jumps > last] - last)
        return found


class _Walk:
    """Keeps the outcomes after 0, 1, 2 and more jumps, up to where the rest is a plain exponential decay."""

    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        self.moving = chain.leaving > 0
        self.states = chain.start
        self.history = [chain.seen @ chain.start]
        self.decay: _Decay | None = None
        self.settled_at = math.inf  # The decay holds from this many expected jumps on.

    def reaches(self, jumps: float, patience: float = 1) -> bool:
        """Walks on as far as this many expected jumps need, and tells whether that was possible within the limit."""
        while len(self.history) <= (needed := _window(min(jumps, self.settled_at))[1]):
            if self.decay is None and not self._is_worth_going_on(needed, patience):
                return False
            report_progress(f"Markov chain of {self.chain.size:,} states, jump {len(self.history):,}")
            check_time()
            self._stride()
        return True

    def _is_worth_going_on(self, needed: int, patience: float) -> bool:
        """Allows some work in the hope that the chain settles, and the rest only with an end in sight."""
        most = _MOST_JUMP_WORK / (self.chain.jump.nnz + 2 * self.chain.size + _JUMP_OVERHEAD)
        if self.chain.size <= _MOST_SQUARED:
            most = min(most, 20_000)  # Beyond this many jumps, squaring is quicker.
        walked, left = len(self.history), self.states[self.moving].sum()
        underflows_in_time = left < _UNDERFLOW ** (walked / most)  # This assumes that it goes on falling as it has.
        is_hopeful = walked < _HOPEFUL_SHARE * most or (walked < most and underflows_in_time)
        return (is_hopeful or needed <= patience * most) and walked * len(self.history[0]) < _MOST_HISTORY

    def _stride(self) -> None:
        before = self.states[self.moving]
        if not before.any():
            self.history += [self.history[-1]] * _STRIDE
            return
        for _ in range(_STRIDE):
            self.states = self.chain.jump @ self.states
            self.history.append(self.chain.seen @ self.states)
        self.states[self.states < 1e-305] = 0
        after = self.states[self.moving]
        if after.sum() < _UNDERFLOW:
            self.states[self.moving] = 0
        elif not _in_proportion(before, after):
            return
        if self.decay is None:
            self.decay = _Decay(self.chain, self.states, len(self.history) - 1)
            self.settled_at = self.decay.holds_from

    def at(self, jumps: np.ndarray) -> np.ndarray:
        history, late = np.array(self.history), jumps > self.settled_at
        found = np.empty((len(jumps), history.shape[1]))
        for row in np.flatnonzero(~late):
            check_time()
            found[row] = _poisson_mean(history, jumps[row])
        if self.decay:
            found[late] = self.decay.at(jumps[late])
        return found


class _Stiff:
    """Takes single jumps at first and then leaps, up to where the rest is a plain exponential decay."""

    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        self.decay: _Decay | None = None
        weights, states, mixed = _poisson_weights(_FIRST_LEAP), chain.start, np.zeros(chain.size)
        self.history = np.empty((len(weights), chain.seen.shape[0]))
        for count, weight in enumerate(weights):
            check_time()
            self.history[count] = chain.seen @ states
            states, mixed = chain.jump @ states, mixed + weight * states
        self.leaps = Leaps(chain.rates / chain.fastest, chain.seen, mixed / mixed.sum(), _FIRST_LEAP)

    def at(self, jumps: np.ndarray) -> np.ndarray:
        leaps, moving = self.leaps, np.flatnonzero(self.chain.leaving)
        while self.decay is None and leaps.now < jumps.max():
            leaps.leap()
            before, after = leaps.before[moving], leaps.states[moving] * (leaps.states[moving] > _UNDERFLOW)
            lasts = (after >= NEGLIGIBLE * after.sum()) | (after * before.sum() > _DYING * before * after.sum())
            has_moved = leaps.before is not leaps.states
            if has_moved and (not after.any() or _in_proportion(before[lasts], after[lasts], TOLERANCE)):
                leaps.states[moving] = after * lasts
                self.decay = _Decay(self.chain, leaps.states, 0)
        found = leaps.at(jumps)
        for row in np.flatnonzero(jumps <= _FIRST_LEAP):
            found[row] = _poisson_mean(self.history, jumps[row])
        if self.decay:
            found[jumps > leaps.now] = self.decay.at(jumps[jumps > leaps.now] - leaps.now)
        return found


class _Decay:
    """A chain's end, from the jump `first` on.

    The states that can be left keep their proportions, and lose a fixed share at each jump to those that can't.
    """

    def __init__(self, chain: Chain, states: np.ndarray, first: int) -> None:
        moving = np.where(chain.leaving > 0, states, 0)
        arriving = np.where(chain.leaving > 0, 0, chain.jump @ moving)
        self.first, self.leak = first, arriving.sum() / (moving.sum() or 1)
        self.moving, self.at_rest = chain.seen @ moving, chain.seen @ (states - moving)
        self.to_arrive = chain.seen @ arriving / (self.leak or 1)
        # From this many expected jumps on, the paths with fewer than `first` jumps are too rare to count, even among
        # those that are still moving.
        self.holds_from = (19 + math.sqrt(19**2 + first)) ** 2 / (1 - self.leak)

    def at(self, jumps: np.ndarray) -> np.ndarray:
        """Gives the outcomes after these expected jumps.

        For a Poisson count N with that mean, the mean of (1 - leak)^(N - first) is the exponential of `exponent`.
        """
        exponent = (-self.first * math.log1p(-self.leak) - self.leak * jumps)[:, None]
        return self.at_rest + np.exp(exponent) * self.moving - np.expm1(exponent) * self.to_arrive


def _window(mean: float) -> tuple[int, int]:
    """Gives the first and the last count whose Poisson probability may be large enough for a double."""
    reach = 38 * math.sqrt(mean)
    return int(max(mean - reach, 0)), int(min(mean + reach + 300, 1e18))


def _poisson_weights(mean: float) -> np.ndarray:
    """Gives weights in proportion to the Poisson probabilities of the counts in the window.

    They are worked out from the mode outwards, so that none overflows.
    """
    (first, last), mode = _window(mean), int(mean)
    rising = np.cumprod(mean / np.arange(mode + 1, last + 1))
    falling = np.cumprod(np.arange(mode, first, -1) / mean) if mode else np.zeros(0)
    return np.concatenate([falling[::-1], [1.0], rising])


def _poisson_mean(values: np.ndarray, mean: float) -> np.ndarray:
    """Gives the mean of values[N] for a Poisson count N with this mean."""
    (first, last), weights = _window(mean), _poisson_weights(mean)
    return weights @ values[first : last + 1] / weights.sum()
