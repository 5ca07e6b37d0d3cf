"""Exact answers that only models need, built on the core's solver: minimal sets, sensitivities and distributions."""
