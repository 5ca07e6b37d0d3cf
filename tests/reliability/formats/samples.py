"""Small valid files of each format, and ways to get a number out of a model."""

from pathlib import Path

from stochastic.core.solver.solve import Solver
from stochastic.reliability.model.wiring import Wiring

ROOT = Path(__file__).resolve().parents[3]
EXAMPLES = ROOT / "examples"

VOTER = """\
time: 1000
components:
  module: {count: 5, life: {dist: exponential, rate: 1e-4}}
gates:
  vote: {type: voter, k: 3, inputs: [module]}
system: vote
"""

EVERYTHING = """\
name: Everything
time: 150.5
level: 1
components:
  pump: &pump
    count: 2
    life: {dist: weibull, shape: 1.5, scale: 400}
    cost: 12
  fan: {<<: *pump, cost: 3}
  valve: {p: 0.95}
  switch: {q: 0.02}
  tank:
    states: [0.1, 0.2, 0.7]
  filter: {stages: [{dist: exponential, rate: 0.002}, {dist: exponential, mean: 300}]}
gates:
  ring: {type: consecutive, k: 2, kind: F, circular: true, inputs: [pump, tank]}
  both: {type: rs_out_of_n, r: 1, s: [1], first: [pump], second: [fan]}
  total: {type: sum, weights: [2, 1], inputs: [tank, filter]}
  enough: {type: mvel, k: 3, inputs: [total]}
  steps: {type: k_out_of_n, k: [2, 1], at: [1, 2], inputs: [tank, filter]}
  paths: {type: min_paths, vectors: [[1, 0], [0, 2]], inputs: [valve, steps]}
  choice: {type: mux, inputs: [switch, enough, paths]}
  all:
    type: voter
    k: 2
    inputs:
      - ring
      - both
      - choice
copulas:
  - {type: fgm, alpha: 0.5, between: [pump, fan]}
common_causes:
  - name: flood
    q: 0.001
    members: [pump.1, valve]
system: all
"""

PARAMETERS = """\
time: $mission
parameters:
  mission: 1000
  lam: 1e-4
  n: 5
  majority: 3
  same: $lam
components:
  module: {count: $n, life: {dist: exponential, rate: $same}}
gates:
  vote: {type: voter, k: $majority, inputs: [module]}
"""

RACKS = """\
subsystems:
  rack:
    components:
      psu: {q: 0.01, cost: 2}
      disk: {count: 2, q: 0.1, cost: 1}
    gates:
      disks: {type: parallel, inputs: [disk]}
      up: {type: series, inputs: [psu, disks, mains]}
components:
  mains: {q: 0.001}
  row: {subsystem: rack, count: 4, cost: 10}
gates:
  enough: {type: k_out_of_n, k: 3, inputs: [row]}
"""

TABLE = "time: 1000\ncomponents: parts.csv\ngates:\n  all: {type: series, inputs: [pump, valve, tank]}\n"

FAILURES = "time,unit.1,unit.2\n12.5,0,1\n1234.75,1,0\n0.125,2,0\n"


def save(folder, name, content):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def unreliability(model, time=None):
    wiring = Wiring(model)
    failed = wiring.below(model.level)
    times = model.mission_times(None if time is None else [time])
    return Solver(wiring.logic, [failed]).probabilities(wiring.probabilities(times))[0][0, 0]


def number(value):
    return f'<float value="{value}"/>'


def tag(name, /, *content, **attributes):
    """XML text. A number among the content becomes a <float>."""
    written = "".join(f' {key}="{value}"' for key, value in attributes.items())
    inner = "".join(item if isinstance(item, str) else number(item) for item in content)
    return f"<{name}{written}>{inner}</{name}>"


def define(kind, name, *content, **attributes):
    return tag(f"define-{kind}", *content, name=name, **attributes)


def event(name):
    return tag("event", name=name)


def mef(*definitions):
    """A file with one definition on each line, from line 2 on."""
    return "\n".join(("<opsa-mef>", *definitions, "</opsa-mef>"))
