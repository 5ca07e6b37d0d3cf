"""A family of models without structure, which defeats decision diagrams as it grows."""

import random


def tangle(components, cuts):
    """Fails when all three components of one of the random cuts have failed."""
    rng = random.Random(1)
    names = [f"c{i}" for i in range(components)]
    gates = {f"cut{i}": {"type": "parallel", "inputs": rng.sample(names, 3)} for i in range(cuts)}
    return {
        "components": {name: {"q": rng.uniform(0.05, 0.2)} for name in names},
        "gates": gates | {"all": {"type": "series", "inputs": list(gates)}},
        "system": "all",
    }
