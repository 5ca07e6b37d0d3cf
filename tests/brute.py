"""An evaluator of dict models by enumeration, and random small models for it.

It follows the definition of the model file and shares no code with the package. Components have
fixed probabilities (`p`, `q` or `states`).
"""

import math
from itertools import pairwise, product

from hypothesis import strategies as st

MAX_OUTCOMES = 600  # of a random model, so that enumeration stays quick


def copies(spec, names):
    """The names, with each `count` group spread out."""
    spread = []
    for name in names:
        count = spec["components"].get(name, {}).get("count")
        spread += [f"{name}.{i + 1}" for i in range(count)] if count else [name]
    return spread


def law(entry):
    if "states" in entry:
        return list(entry["states"])
    return [1 - entry["p"], entry["p"]] if "p" in entry else [entry["q"], 1 - entry["q"]]


def laws(spec):
    return {copy: law(entry) for name, entry in spec["components"].items() for copy in copies(spec, [name])}


def _network(gate, state):
    """The highest level at which a search from the first terminal finds all the others."""
    for level in sorted(set(state.values()) - {0}, reverse=True):
        down = {node for node, name in gate.get("nodes", {}).items() if state[name] < level}
        links = [(a, b) for a, b, name in gate["edges"] if state[name] >= level]
        links += [] if gate.get("directed") else [(b, a) for a, b in links]
        reached = set(gate["terminals"][:1]) - down
        for _ in links:
            reached |= {b for a, b in links if a in reached} - down
        if reached.issuperset(gate["terminals"]):
            return level
    return 0


def _flow(gate, state):
    """The least cut, over all ways to put the nodes on two sides."""
    first, last = gate["terminals"]
    inner = sorted({node for edge in gate["edges"] for node in edge[:2]} - {first, last})
    cuts = []
    for sides in product((0, 1), repeat=len(inner)):
        near = dict(zip(inner, sides, strict=True)) | {first: 1, last: 0}
        steps = [(near[a] - near[b], state[name]) for a, b, name in gate["edges"]]
        cuts.append(sum(amount for step, amount in steps if (step > 0 if gate.get("directed") else step)))
    return min(cuts)


def _gate(spec, gate, state, top):
    kind, k, good = gate["type"], gate.get("k"), gate.get("kind", "G") == "G"
    if kind == "network":
        return _network(gate, state)
    if kind == "flow":
        return _flow(gate, state)
    if kind == "rs_out_of_n":
        first, second = ([state[name] for name in copies(spec, gate[key])] for key in ("first", "second"))
        r, s = gate["r"], gate["s"]
        if not isinstance(r, list):
            levels = max(top[name] for name in copies(spec, gate["first"] + gate["second"]))
            r, s = [r] * levels, [s] * levels
        met = [
            level
            for level, (r_l, s_l) in enumerate(zip(r, s, strict=True), 1)
            if sum(v >= level for v in first) >= r_l and sum(v >= level for v in second) >= s_l
        ]
        return max(met, default=0)
    names = copies(spec, gate["inputs"])
    x = [state[name] for name in names]
    weights = gate.get("weights", [1] * len(x))
    total = sum(w * v for w, v in zip(weights, x, strict=True))
    if isinstance(k, list):  # the highest level whose own condition holds
        needs = zip(k, [1] * len(k) if kind == "voter" else gate.get("at", range(1, len(k) + 1)), strict=True)
        return max(
            (h for h, (k_h, j) in enumerate(needs, 1) if _gate(spec, gate | {"k": k_h}, state, top) >= j), default=0
        )
    match kind:
        case "series":
            return min(x)
        case "parallel":
            return max(x)
        case "sum":
            return total
        case "mvel":
            return int(x[0] >= k)
        case "voter":
            lost = sum(w * top[name] for w, name in zip(weights, names, strict=True)) - total
            return int(total >= k if good else lost < k)
        case "k_out_of_n":
            return sorted(x, reverse=good)[k - 1]
        case "consecutive":
            starts = range(len(x) if gate.get("circular") else len(x) - k + 1)
            windows = [(x + x)[i : i + k] for i in starts]
            return max(map(min, windows)) if good else min(map(max, windows))
        case "min_paths":
            return int(any(all(a >= b for a, b in zip(x, v, strict=True)) for v in gate["vectors"]))
        case "min_cuts":
            return int(not any(all(a <= b for a, b in zip(x, v, strict=True)) for v in gate["vectors"]))
        case "not":
            return 1 - x[0]
        case "xor":
            return sum(x) % 2
        case "mux":
            return x[2] if x[0] else x[1]
    raise ValueError(kind)


def tops(spec):
    """The top state of every copy and gate. Gates must come after the gates that feed them."""
    top = {copy: len(states) - 1 for copy, states in laws(spec).items()}
    for name, gate in spec["gates"].items():
        top[name] = 1 if gate["type"] in ("not", "xor", "mux") else _gate(spec, gate, top, top)
    return top


def system_state(spec, copy_states, top):
    state = dict(copy_states)
    for name, gate in spec["gates"].items():
        state[name] = _gate(spec, gate, state, top)
    return state[spec["system"]]


def _copula(copula, u, v):
    if min(u, v) <= 0 or max(u, v) >= 1:
        return min(u, v)
    if copula["type"] == "fgm":
        return u * v * (1 + copula["alpha"] * (1 - u) * (1 - v))
    if copula["type"] == "clayton":
        return (u ** -copula["theta"] + v ** -copula["theta"] - 1) ** (-1 / copula["theta"])
    from scipy.integrate import quad
    from scipy.special import ndtri

    x, y = ndtri(u), ndtri(v)

    def density(rho):  # Plackett: the derivative of the normal copula in rho
        return math.exp(-(x * x - 2 * rho * x * y + y * y) / (2 - 2 * rho**2)) / math.sqrt(1 - rho**2)

    return u * v + quad(density, 0, copula["rho"], epsabs=1e-14)[0] / (2 * math.pi)


def _joint(copula, first, second):
    def below(j, m):
        return _copula(copula, math.fsum(first[:j]), math.fsum(second[:m]))

    return {
        (j, m): below(j + 1, m + 1) - below(j, m + 1) - below(j + 1, m) + below(j, m)
        for j, m in product(range(len(first)), range(len(second)))
    }


def outcomes(spec):
    """Every (own state of each copy and common cause, probability)."""
    single = laws(spec) | {cause["name"]: law(cause) for cause in spec.get("common_causes", [])}
    factors = []
    for copula in spec.get("copulas", []):
        for a, b in zip(*(copies(spec, [name]) for name in copula["between"]), strict=True):
            joint = _joint(copula, single.pop(a), single.pop(b))
            factors.append([({a: j, b: m}, p) for (j, m), p in joint.items()])
    factors += [[({name: j}, p) for j, p in enumerate(states)] for name, states in single.items()]
    for choice in product(*factors):
        yield {name: j for part, _ in choice for name, j in part.items()}, math.prod(p for _, p in choice)


def after_causes(spec, own):
    """The states of the copies once the common causes that occurred have struck."""
    struck = [cause["members"] for cause in spec.get("common_causes", []) if own[cause["name"]] == 0]
    return own | {copy: 0 for members in struck for copy in copies(spec, members)}


def states(spec, forced=None):
    """P(system = j) for j = 0 ... its top state. `forced` overrides some own states."""
    top = tops(spec)
    terms = [[] for _ in range(top[spec["system"]] + 1)]
    for own, p in outcomes(spec):
        terms[system_state(spec, after_causes(spec, own | (forced or {})), top)].append(p)
    return [math.fsum(values) for values in terms]


@st.composite
def _components(draw):
    components, size = {}, 1
    for name in "abcdef"[: draw(st.integers(2, 6))]:
        shares = draw(st.lists(st.integers(1, 9), min_size=2, max_size=draw(st.sampled_from([2, 2, 3, 4]))))
        count = draw(st.sampled_from([1, 1, 2, 3]))
        if size * len(shares) ** count > MAX_OUTCOMES:
            continue
        size *= len(shares) ** count
        chances = [share / sum(shares) for share in shares]
        entry = {"states": chances} if len(shares) > 2 else {draw(st.sampled_from("pq")): chances[0]}
        components[name] = entry | ({"count": count} if count > 1 else {})
    return components


GATE_TYPES = (
    *("voter", "k_out_of_n", "series", "parallel", "consecutive", "sum", "mvel", "per_level"),
    *("rs_out_of_n", "min_paths", "min_cuts", "network", "flow"),
)


@st.composite
def _networks(draw, signals):
    """A path through all nodes, so that the terminals can be connected, and a few more edges."""
    nodes = list("stuvw"[: draw(st.integers(2, 5))])
    node, signal = st.sampled_from(nodes), st.sampled_from(signals)
    ends = [*pairwise(nodes), *draw(st.lists(st.tuples(node, node), max_size=5))]
    return {
        "type": "network",
        "edges": [[a, b, draw(signal)] for a, b in ends],
        "terminals": ["s", *draw(st.lists(st.sampled_from(nodes[1:]), min_size=1, max_size=3, unique=True))],
        "directed": draw(st.booleans()),
        "nodes": draw(st.dictionaries(node, signal, max_size=2)),
    }


@st.composite
def _gates(draw, spec, coherent):
    top = tops(spec)
    newest_first = [*reversed(spec["gates"]), *spec["components"], *laws(spec)]
    names = list(dict.fromkeys(newest_first))
    binary = [name for name in names if top.get(name) == 1]
    kind = draw(st.sampled_from(GATE_TYPES + (("not", "xor", "mux") if binary and not coherent else ())))
    if kind in ("not", "xor", "mux"):
        size = {"not": 1, "mux": 3, "xor": draw(st.integers(2, 4))}[kind]
        return {"type": kind, "inputs": draw(st.lists(st.sampled_from(binary), min_size=size, max_size=size))}
    if kind == "network":
        return draw(_networks([name for name in names if name in top]))
    if kind == "flow":
        network = draw(_networks([name for name in names if name in top]))
        return {"type": kind, "terminals": network["terminals"][:2], **{x: network[x] for x in ("edges", "directed")}}
    if kind == "mvel":
        name = draw(st.sampled_from([name for name in names if name in top]))
        return {"type": kind, "inputs": [name], "k": draw(st.integers(1, top[name]))}

    def some():
        chosen = draw(st.permutations(names))[: draw(st.integers(2, 4))]
        chosen += chosen[:1] * draw(st.sampled_from([0, 0, 0, 1]))
        return chosen, [top[name] for name in copies(spec, chosen)]

    def count_at(reach, level, least=1):
        return draw(st.integers(least, sum(t >= level for t in reach)))

    inputs, reach = some()
    gate = {"type": kind, "inputs": inputs}
    if kind in ("voter", "k_out_of_n", "consecutive"):
        gate |= {"kind": draw(st.sampled_from("GF")), "k": count_at(reach, 1)}
    if kind in ("sum", "voter"):
        weights = [1] * len(reach)
        if draw(st.booleans()):
            weights = gate["weights"] = [draw(st.integers(int(i == 0), 3)) for i in range(len(reach))]
        if kind == "voter":
            gate["k"] = draw(st.integers(1, sum(w * t for w, t in zip(weights, reach, strict=True))))
    elif kind == "consecutive":
        gate["circular"] = draw(st.booleans())
    elif kind == "per_level":
        at = list(range(1, min(max(reach), 3) + 1))
        if draw(st.booleans()):
            at = gate["at"] = draw(st.lists(st.sampled_from(at), min_size=1, max_size=3))
        gate |= {"type": "k_out_of_n", "k": [count_at(reach, j) for j in at]}
    elif kind == "rs_out_of_n":
        second, other = some()
        levels = range(1, min(max(reach), max(other), 3) + 1)
        r, s = [count_at(reach, j, least=0) for j in levels], [count_at(other, j) for j in levels]
        if draw(st.booleans()):
            r, s = r[0], s[0]
        gate = {"type": kind, "first": inputs, "second": second, "r": r, "s": s}
    elif kind in ("min_paths", "min_cuts"):
        vector = st.tuples(*(st.integers(0, t) for t in reach)).map(list)
        trivial = [0] * len(reach) if kind == "min_paths" else reach
        gate["vectors"] = draw(st.lists(vector.filter(lambda v: v != trivial), min_size=1, max_size=3))
    if kind in ("voter", "k_out_of_n", "consecutive") and draw(st.booleans()):
        ks = draw(st.lists(st.integers(1, gate["k"]), min_size=1, max_size=3))
        if all(_gate(spec, gate | {"k": k}, top, top) >= j or kind == "voter" for j, k in enumerate(ks, 1)):
            gate["k"] = ks
    return gate


@st.composite
def models(draw, coherent=False, dependent=True):
    """Small dict models with every gate type, repeated components, copulas and common causes."""
    spec = {"components": draw(_components()), "gates": {}}
    for i in range(draw(st.integers(1, 5))):
        name = f"g{i}"
        spec["gates"][name] = draw(_gates(spec, coherent))
        if tops(spec)[name] > 12:
            spec["gates"][name] = {"type": "parallel", "inputs": spec["gates"][name].get("inputs", ["a"])}
    spec["system"] = name
    spec["level"] = draw(st.integers(1, tops(spec)[name]))
    if dependent and draw(st.booleans()):
        members = st.lists(st.sampled_from(list(laws(spec))), min_size=1, max_size=3, unique=True)
        spec["common_causes"] = [{"name": "shock", "q": draw(st.integers(1, 9)) / 20, "members": draw(members)}]
    if dependent and len(laws(spec)) > 1 and draw(st.booleans()):
        between = draw(st.permutations(list(spec["components"])))[:2]
        if len(between) < 2 or len({spec["components"][name].get("count") for name in between}) > 1:
            between = draw(st.permutations(list(laws(spec))))[:2]
        copulas = [
            {"type": "fgm", "alpha": -0.8},
            {"type": "clayton", "theta": 2.0},
            {"type": "gaussian", "rho": 0.6},
        ]
        spec["copulas"] = [draw(st.sampled_from(copulas)) | {"between": between}]
    return spec
