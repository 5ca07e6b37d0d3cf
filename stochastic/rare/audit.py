"""How much probability a run is likely to have passed over, judged by cut sets found apart from it."""

import numpy as np

from stochastic.rare.mixture import log_sum

MIN_HITS = 3  # states expected less often than this, all together, may go unseen and show in no variance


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
