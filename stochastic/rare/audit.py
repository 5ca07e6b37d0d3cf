"""How much probability a run is likely to have passed over, judged by failed states found apart from it."""

import numpy as np
from scipy.sparse import csr_array, vstack

from stochastic.rare.mixture import Forced, Mixture, log_sum, true_law
from stochastic.rare.tree import Tree

MIN_HITS = 3  # states expected less often than this, all together, may go unseen and show in no variance
WITNESSES_A_BATCH, MAX_WITNESSES = 8, 128
GREAT_WEIGHT = 1000  # times the mean
FEW_KIN = 3.0  # a log: so many states are likely to share their cut sets with known ones


class Audit:
    """Groups of failed states, with each group's true probability and that under the mixture, as logs."""

    def __init__(self, log_masses: np.ndarray, log_densities: np.ndarray) -> None:
        order = np.argsort(log_densities - log_masses, kind="stable")  # the greatest weight first
        self.log_masses, self.log_densities = log_masses[order], log_densities[order]
        self._reach = np.cumsum(np.exp(self.log_densities))

    def __or__(self, other: "Audit") -> "Audit":
        return Audit(np.append(self.log_masses, other.log_masses), np.append(self.log_densities, other.log_densities))

    def log_missed(self, length: int) -> float:
        """The log probability of the groups of greatest weight that so many samples may all miss."""
        return log_sum(self.log_masses[: np.searchsorted(self._reach, MIN_HITS / length)])


class Witnesses:
    """The tuning's samples of greatest weight. Each stands for states that may not be met again soon."""

    def __init__(self, tree: Tree) -> None:
        self._law = true_law(tree)
        self.states = csr_array((0, tree.size))
        self.log_masses = np.zeros(0)

    def add(self, states: csr_array, log_masses: np.ndarray) -> None:
        """`log_masses` are of what each sample adds to its batch's estimate."""
        heaviest = np.argsort(-log_masses, kind="stable")[:WITNESSES_A_BATCH]
        self.states = vstack([self.states, states[heaviest]], format="csr")
        self.log_masses = np.append(self.log_masses, log_masses[heaviest])

    def _log_densities(self, mixture: Mixture) -> np.ndarray:
        """Those of the groups that they stand for. A forced cut set does nothing for its many kin."""
        kin = self.log_masses - self._law.log_density(self.states)
        tilts = {name: part for name, part in mixture.parts.items() if not isinstance(part, Forced)}
        shared = Mixture(tilts, {name: mixture.amounts[name] for name in tilts}).log_density(self.states)
        return np.maximum(shared + kin, mixture.log_density(self.states) + np.minimum(kin, FEW_KIN))

    def audit(self, mixture: Mixture) -> Audit:
        return Audit(self.log_masses, self._log_densities(mixture))

    def worst(self, mixture: Mixture, log_total: float) -> tuple[csr_array, np.ndarray]:
        """Those that the mixture serves worst, and their shares of the total, which sum to at most 1."""
        log_shares = np.minimum(self.log_masses - log_total, 0)
        log_weights = log_shares - self._log_densities(mixture)
        chosen = np.argsort(-log_shares - np.minimum(log_weights, 12), kind="stable")[:MAX_WITNESSES]
        self.states, self.log_masses = self.states[chosen], self.log_masses[chosen]
        poor = np.flatnonzero(log_weights[chosen] > np.log(GREAT_WEIGHT))
        shares = np.exp(log_shares[chosen][poor] / 2)  # a root, as a light one may lead to much more
        return self.states[poor], shares / max(1.0, shares.sum())
