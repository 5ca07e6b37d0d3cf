"""Describes the public surface: names, signatures, flags and JSON keys.

Each `surface-*.json` beside this file is what `python -m tests.released.surface` printed for one release.
"""

import dataclasses
import importlib
import inspect
import json
import tempfile
import warnings
from pathlib import Path

import stochastic as sc
from stochastic.cli.main import COMMANDS
from tests.support import MIXED, ROOT, VOTER_FILE

EXAMPLES = ROOT / "examples"
SAMPLE = {"length": 4096, "seed": 1}
REPAIRED = {"components": {"a": {key: {"dist": "exponential", "rate": 1} for key in ("life", "repair")}}}
GENERATED = ("__init__", "__eq__", "__hash__", "__repr__", "__setattr__", "__delattr__", "__replace__")
# The keys of these mappings are the user's own names.
USER_KEYS = ("settings", "outputs", "outputs_interval", "gate_types", "slopes", "lengths_needed", "state", "labels")


def parameters(function):
    return [[p.name, p.kind.name, repr(p.default)] for p in inspect.signature(function).parameters.values()]


def members(cls):
    """The public attributes and the operators of a class, with the parameters of its methods."""
    found = {field.name: None for field in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else {}
    for name, value in inspect.getmembers(cls):
        is_ours = str(getattr(value, "__module__", "")).startswith("stochastic")
        is_generated = dataclasses.is_dataclass(cls) and name in GENERATED
        if not name.startswith("_") or (is_ours and not is_generated):
            found[name] = parameters(value) if is_ours and callable(value) else None
    return {name: value for name, value in found.items() if not name.startswith("_") or name.endswith("__")}


def python_names():
    names = {}
    for name in sc.__all__:
        value = getattr(sc, name)
        if not inspect.isclass(value):
            names[name] = parameters(value)
            names |= {f"{name}.{key}": None for key in ("exact", "exact_each") if hasattr(value, key)}
        elif issubclass(value, BaseException):
            names |= {f"{name} is a {base.__name__}": None for base in value.__mro__}
        elif name != "Model":  # its attributes are internal
            names |= {f"{name}.{member}": signature for member, signature in members(value).items()}
    del names["Stream.__init__"]  # only an encoder, a gate or a `from_` method makes a stream
    return names


def flags():
    found = []
    for name in COMMANDS:
        for parameter in importlib.import_module(f"stochastic.cli.commands.{name}").command.params:
            kind = "flag" if getattr(parameter, "is_flag", False) else "repeatable" if parameter.multiple else "value"
            found += [f"{name} {spelling} ({kind})" for spelling in parameter.opts]
    return found


def results(folder):
    """A result of every command, in each of its shapes."""
    sweep = {"vary": "module.count=3..6", "failure_cost": 100}
    life = {"at": [100, 200], "fatal_states": True}
    yield "run", sc.run(MIXED, **SAMPLE)
    yield "run", sc.run(VOTER_FILE, time="500,1000", **SAMPLE)
    yield "run", sc.run(VOTER_FILE, rare=True, **SAMPLE)
    yield "exact", sc.exact(VOTER_FILE, time="500,1000")
    for method, options in (("exact", {}), ("sample", SAMPLE)):
        yield "lifetime", sc.lifetime(VOTER_FILE, method=method, **life, **options)
        yield "lifetime", sc.lifetime(EXAMPLES / "wear.yaml", method=method, at=1, max_lost=1, **options)
        yield "design", sc.design(VOTER_FILE, method=method, **sweep, **options)
        yield "design", sc.design(VOTER_FILE, method=method, for_each="vote.k=2,4", **sweep, **options)
        yield "importance", sc.importance(MIXED, method=method, **options)
        yield "importance", sc.importance(VOTER_FILE, method=method, **options)
    yield "study", sc.study(VOTER_FILE, lengths=[256, 512], repeats=3, target_error=0.01, seed=1)
    yield "fit", sc.fit(EXAMPLES / "cuts.yaml", EXAMPLES / "cuts-failures.csv")
    (folder / "wire.bench").write_text("INPUT(a)\nOUTPUT(b)\nb = NOT(a)\n")
    yield "circuit", sc.circuit(folder / "wire.bench", gate_error=0.1, **SAMPLE)
    yield "show", sc.show(VOTER_FILE, kernel="cuda")
    yield "devices", sc.devices()
    yield "selftest", sc.selftest(backend="numpy")
    yield from results_since_0_2(folder)
    yield from results_since_0_3(folder)
    yield from results_since_0_4()


def results_since_0_2(folder):
    for command, options in ((sc.exact, {}), (sc.run, SAMPLE)):
        yield command.__name__, command(VOTER_FILE, vary="vote.k=2,3", time="500,1000", **options)
        yield command.__name__, command(EXAMPLES / "leak.xml", all_tops=True, **options)
        yield command.__name__, command(EXAMPLES / "cpu.dft", time=1, **options)
    for method, options in (("exact", {}), ("sample", SAMPLE)):
        yield "lifetime", sc.lifetime(EXAMPLES / "standby.yaml", method=method, percentiles=10, **options)
        yield "lifetime", sc.lifetime(EXAMPLES / "spares.yaml", method=method, set={"pump.life.rate": 1}, **options)
        yield "importance", sc.importance(EXAMPLES / "spares.yaml", method=method, **options)
        yield "importance", sc.importance(EXAMPLES / "cooling.xml", method=method, **options)
        yield "sequences", sc.sequences(EXAMPLES / "leak.xml", method=method, **options)
    yield "availability", sc.availability(EXAMPLES / "trip.yaml", time="100,200")
    yield "availability", sc.availability(REPAIRED, time=100)
    yield "cuts", sc.cuts(EXAMPLES / "cooling.xml", max_order=2)
    yield "cuts", sc.cuts(EXAMPLES / "wear.yaml")
    yield "uncertainty", sc.uncertainty(EXAMPLES / "uncertain.yaml", trials=100, seed=1)
    (folder / "units.csv").write_text("time,failed\n100,1\n250,0\n300,1\n")
    yield "fit", sc.fit({"components": {"unit": {"life": {"dist": "exponential", "rate": 1}}}}, folder / "units.csv")
    yield "circuit", sc.circuit(EXAMPLES / "counter.bench", gate_error=0.1, cycles=3, **SAMPLE)
    yield "show", sc.show(EXAMPLES / "spares.yaml", dot=True)
    yield "examples", sc.examples()
    yield "examples", sc.examples("bridge", to=folder)


def results_since_0_3(folder):
    for method, options in (("exact", {}), ("sample", SAMPLE)):
        yield "performance", sc.performance(EXAMPLES / "supply.yaml", demand="2,3", method=method, **options)
    yield "performance", sc.performance(EXAMPLES / "degrading.yaml", steady=True)
    yield "performance", sc.performance(EXAMPLES / "degrading.yaml", time="1,2")
    yield "availability", sc.availability(EXAMPLES / "crew.yaml", vary="fitters.size=1,2")
    yield "lifetime", sc.lifetime(VOTER_FILE, vary="vote.k=2,3")
    yield "design", sc.design(EXAMPLES / "plant.yaml", allocate=True, budget=15, limit="floor=9")
    yield "design", sc.design(VOTER_FILE, vary="module.count=3..5", objective="mttf")
    unit = {"components": {"unit": {"life": {"dist": "exponential", "rate": 1}}}}
    for dist in ("weibull", "lognormal"):
        yield "fit", sc.fit(unit, folder / "units.csv", dist=dist)
    square = sc.Architecture(lambda enc: (x := enc.encode(0.5)) & x.delay(1))
    yield "Architecture.run", square.run(repeats=2, keep_repeats=True, **SAMPLE)
    yield "Architecture.study", square.study(0.25, lengths=[256, 512], repeats=3, seed=1)
    yield "Architecture.cost", square.cost()


def results_since_0_4():
    station, sample = EXAMPLES / "station.yaml", {"length": 256, "seed": 1}
    yield "availability", sc.availability(station, time="2000,5000", **sample)
    yield "run", sc.run(station, time=5000, **sample)
    yield "lifetime", sc.lifetime(station, method="sample", **sample)
    yield "importance", sc.importance(EXAMPLES / "crew.yaml", figure="mean")
    yield "uncertainty", sc.uncertainty(EXAMPLES / "uncertain.yaml", trials=10, seed=1, figure="mean")
    yield "fit", sc.fit(EXAMPLES / "seal.yaml", EXAMPLES / "seal-repairs.csv", unit_column="pump")
    pair = sc.Architecture(lambda enc: enc.encode_each([0.25, 0.5]))
    yield "Architecture.run", pair.run(read_at=[16, 64], keep_repeats=True, **sample)
    yield "Architecture.study", pair.study([0.25, 0.5], metric=max, lengths=[16, 64], repeats=3, seed=1)
    yield "Architecture.cost", pair.cost(generators=True)


def key_paths(prefix, value):
    if isinstance(value, list):
        for item in value:
            yield from key_paths(prefix, item)
    elif isinstance(value, dict) and not prefix.endswith(USER_KEYS):
        for key, item in value.items():
            yield f"{prefix}.{key}"
            yield from key_paths(f"{prefix}.{key}", item)


def json_keys():
    with warnings.catch_warnings(action="ignore"), tempfile.TemporaryDirectory() as folder:
        return sorted({path for name, result in results(Path(folder)) for path in key_paths(name, result.to_dict())})


if __name__ == "__main__":
    entries = {"python": list(python_names().items()), "flags": flags(), "json": json_keys()}
    blocks = (f'"{key}": [\n' + ",\n".join(map(json.dumps, items)) + "\n]" for key, items in entries.items())
    print("{\n" + ",\n".join(blocks) + "\n}")
