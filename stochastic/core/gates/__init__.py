"""The gate types. Each is one class that holds its keys, their checks, its top state and its logic.

`base.py` describes such a class. The reader, the JSON Schema, the picture and the checkpoint's fingerprint know
no type by name: they take what they need from `GATE_TYPES`.
"""

from stochastic.core.gates import boolean, dynamic, flow, network, order, sums, vectors
from stochastic.core.gates.base import Gate

GATE_TYPES: dict[str, type[Gate]] = {
    gate.type: gate
    for module in (order, sums, vectors, boolean, network, flow, dynamic)
    for gate in vars(module).values()
    if isinstance(gate, type) and issubclass(gate, Gate) and gate.type and gate.keys
}
"""The types that a model file can name: every class in those modules that has a `type` and `keys`."""
