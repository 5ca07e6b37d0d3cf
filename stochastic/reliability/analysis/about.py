"""The words that a result's tables and plots take from its model."""

from typing import Any

from stochastic.reliability.model.system import Model


def about(model: Model) -> dict[str, Any]:
    """Gives the hidden fields of a `ModelResult`."""
    quantity = "availability" if model.has_repair else "reliability"
    return {"_name": model.name, "_time_unit": model.time_unit, "_quantity": quantity}
