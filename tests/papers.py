"""The figures of the five papers, computed through the public API from the models in examples/.

`FIGURES` maps the id of a case in papers.json to a function of that case's `model` entry.
"""

from itertools import pairwise

import stochastic as sc
from tests.reliability.aging import EXAMPLES, exponential, group

WEAR, VOTER, PAIRS, LINES, CUTS = (EXAMPLES / f"{x}.yaml" for x in ("wear", "voter", "pairs", "lines", "cuts"))
SECTIONS = ("west", "middle", "east")
AGES = [0, 0.2, 0.6, 1, 2, 3, 5]


def curve(model, times, **options):
    return [point.reliability for point in sc.exact(model, time=list(times), **options).curve]


def song(case, counts=range(3, 61), objective="cost"):
    settings = {"module.cost": case["c_c"], "module.life.rate": case["rate"], "vote.k": case["k"]}
    costs = {"failure_cost": case["c_s"], "operating_cost": case["c_o"]}
    return sc.design(VOTER, vary={"module.count": counts}, set=settings, time=case["t"], objective=objective, **costs)


def song_table(case, counts, columns=("R", "C", "S", "T")):
    rows = [
        {
            "R": x.reliability,
            "C": x.component_cost,
            "S": case["c_s"] * x.unreliability,
            "T": x.cost,
            "R/T": x.r_per_cost,
        }
        for x in song(case, counts).designs
    ]
    return {name: [row[name] for row in rows] for name in columns}


def cheapest(case, counts=range(3, 21)):
    best = song(case, counts).best
    return {"n": best.settings["module.count"], "T": best.cost}


def best_ratio(case):
    best = song(case, range(3, 21), "r-per-cost").best
    return {"n": best.settings["module.count"], "R/T": best.r_per_cost}


def each(case, key):
    return [case | {key: value} for value in case[key]]


def sweep(best, key):
    def figure(case):
        rows = list(map(best, each(case, key)))
        return {name: [row[name] for row in rows] for name in rows[0]}

    return figure


def greedy_trap(case):
    stop = next(x for x, after in pairwise(song(case).designs) if after.cost > x.cost)
    return {"optimum": cheapest(case, range(3, 61)), "first rise": {"n": stop.settings["module.count"], "T": stop.cost}}


def same_as_failing_voter(_):
    def reliability(**settings):
        return sc.exact(
            VOTER, set={"module.count": 8} | {f"vote.{key}": x for key, x in settings.items()}
        ).unreliability

    return min(range(1, 9), key=lambda k: abs(reliability(k=k, kind="F") - reliability(k=4)))


def pairs(case):
    return sc.load(
        PAIRS,
        set={
            "fan.count": case["n"],
            "board.count": case["n"],
            "rack.r": case["r"],
            "rack.s": case["s"],
            "fan.life.rate": case["rate_A"],
            "board.life.rate": case["rate_B"],
            "copulas.0.alpha": case["alpha"],
        },
    )


def residuals(case, ages, max_lost):
    return [point.mrl for point in sc.lifetime(pairs(case), at=ages, max_lost=max_lost).curve]


def section(name, levels, ks):
    return [[sc.exact(LINES, top=name, level=j, set={f"{name}.k": k}).reliability for k in ks] for j in levels]


def route(kind, ks, levels):
    settings = {f"{name}.k": k for name, k in zip(SECTIONS, ks, strict=True)}
    states = sc.exact(LINES, set=settings | {"route.type": kind}).states
    return [sum(states[j:]) for j in levels]


def routes(kind, levels):
    return {f"{a},{b},{c}": route(kind, (a, b, c), levels) for a in (2, 3) for b in (2, 3, 4) for c in (3, 4, 5)}


def line(n, k):
    return {
        "components": {"a": {"p": 0.9, "count": n}},
        "gates": {"g": {"type": "consecutive", "k": k, "inputs": ["a"]}},
    }


def cells(case):
    components = {f"c{i}": {"stages": list(map(exponential, rates[::-1]))} for i, rates in enumerate(case["rates"])}
    gate = {"type": "min_cuts", "inputs": list(components), "vectors": case["cuts"]}
    return sc.load({"time": 1, "components": components, "gates": {"g": gate}})


def digits(state):
    return "".join(map(str, state))


def failure_law(case):
    return {digits(x.state): x.probability for x in sc.lifetime(cells(case), fatal_states=True).fatal_states}


def mean_statistic(case):
    """The mean of Pearson's statistic against equal rates, over multinomial counts."""
    true, null = failure_law(case), failure_law(case | {"rates": [[1, 1, 1]] * 3})
    return sum((p * (1 - p) + case["N"] * (p - null[state]) ** 2) / null[state] for state, p in true.items())


def path_probability(path):
    """The product over the steps of the chance that this component is the next to move."""
    chance = 1.0
    for before, after in pairwise(path):
        moved = [int(a == b) for a, b in zip(before, after, strict=True) if a != "0"]
        race = sc.lifetime(group(exponential(), len(moved), len(moved)), fatal_states=True)
        chance *= next(x.probability for x in race.fatal_states if list(x.state) == moved)
    return chance


FIGURES = {
    "li-R125": lambda _: sc.exact(WEAR).reliability,
    "li-components-125": lambda _: [sc.exact(WEAR, top=x).reliability for x in ("electric", "belt", "geared")],
    "li-states-125": lambda _: sc.exact(WEAR).states,
    "li-mttf": lambda _: [row.mttf for row in reversed(sc.lifetime(WEAR).levels)],
    "li-curve-level2": lambda _: curve(WEAR, [0, 25, 50, 75, 90, 100, 110, 125, 140, 150, 175, 200]),
    "li-curve-level3": lambda _: curve(WEAR, [25, 40, 45, 50, 55, 60, 70], level=3),
    "li-curve-level1": lambda _: curve(WEAR, range(100, 251, 25), level=1),
    "li-3of5-paths": lambda _: len(sc.minimal_paths(VOTER)),
    "song-table2": lambda case: song_table(case, range(3, 10)),
    "song-table3": lambda case: song_table(case, [3, 4, 5, 15, 16, 17, 18]),
    "song-table4": lambda case: song_table(case, range(3, 10), ("R", "C", "S", "T", "R/T")),
    **{f"song-{name}-cheapest": cheapest for name in ("s1", "s2", "s1-no-co", "s2-no-co")},
    **{f"song-{name}-best-ratio": best_ratio for name in ("s1", "s2", "s1-no-co", "s2-no-co")},
    "song-fig7": lambda case: song_table(case, range(3, 26), ("T", "R/T")),
    "song-fig4b": sweep(cheapest, "t"),
    "song-fig5a": sweep(cheapest, "c_s"),
    "song-fig5b": sweep(cheapest, "c_c"),
    "song-fig8a-best": sweep(best_ratio, "t"),
    "song-fig8b-best": sweep(best_ratio, "rate"),
    "song-fig8a": lambda case: [song_table(x, range(4, 10), ["R/T"])["R/T"] for x in each(case, "t")],
    "song-fig8b": lambda case: [song_table(x, range(4, 10), ["R/T"])["R/T"] for x in each(case, "rate")],
    "song-greedy-trap": greedy_trap,
    "song-v8": same_as_failing_voter,
    **{f"gheisari-table{i}": lambda case: curve(pairs(case), range(1, 11)) for i in (1, 2)},
    **{f"gheisari-M11-n{n}": lambda case: residuals(case, [7], 0)[0] for n in (50, 100)},
    "gheisari-M11-n50-dependent": lambda case: residuals(case, [0, 1, 5], 0),
    "gheisari-n50-r1-s1": lambda case: curve(pairs(case), [4])[0],
    **{f"gheisari-{x}": lambda case: sc.lifetime(pairs(case)).mttf for x in ("mttf", "mttf-independent")},
    **{f"gheisari-{x}": lambda case: curve(pairs(case), [1])[0] for x in ("R1", "remark2")},
    **{f"gheisari-asymmetric{x}": lambda case: curve(pairs(case), [0.5])[0] for x in ("", "-swapped")},
    "gheisari-mrl-plain": lambda case: residuals(case, [1], None)[0],
    "gheisari-mrl-all-alive": lambda case: residuals(case, [1], 0)[0],
    "gheisari-mrl-order2": lambda case: residuals(case, [1], 1)[0],
    "gheisari-fig3": lambda case: residuals(case, AGES, 0),
    "gheisari-fig4": lambda case: [residuals(x, [0.6], 0)[0] for x in each(case, "alpha")],
    "gheisari-fig5": lambda case: [residuals(case, AGES, lost) for lost in range(3)],
    "bouloudene-table4": lambda _: section("west", (1, 2), (2, 3)),
    "bouloudene-table5": lambda _: section("middle", (1, 2, 3), (2, 3, 4)),
    "bouloudene-table6": lambda _: section("east", (1, 2, 3), (3, 4, 5)),
    "bouloudene-series": lambda _: route("series", (2, 2, 3), (1, 2, 3)),
    "bouloudene-parallel": lambda _: route("parallel", (2, 2, 3), (1, 2, 3)),
    "bouloudene-fig1": lambda _: routes("series", (1, 2)),
    "bouloudene-fig2": lambda _: routes("parallel", (1, 2, 3)),
    "bouloudene-outside-n5-k2": lambda _: sc.exact(line(5, 2)).reliability,
    "bouloudene-outside-n6-k2": lambda _: sc.exact(line(6, 2)).reliability,
    "bouloudene-outside-n10-k3": lambda _: sc.exact(line(10, 3)).reliability,
    **{f"mihova-M{m}-fatal-set": lambda case: list(map(digits, sc.fatal_set(cells(case)))) for m in (2, 3)},
    **{f"mihova-{x}-law": failure_law for x in ("M2-failure", "M3-failure", "table2-first", "table2-second")},
    **{
        f"mihova-{x}-mean": lambda case: sc.lifetime(cells(case)).mttf
        for x in ("M2", "M3", "table2-first", "table2-second")
    },
    **{f"mihova-M{m}-variance": lambda case: sc.lifetime(cells(case)).variance for m in (2, 3)},
    **{f"mihova-M{m}-reliability": lambda case: curve(cells(case), [0.25, 0.5, 1, 1.5, 2, 3, 4, 5]) for m in (2, 3)},
    **{f"mihova-table2-{x}{y}": mean_statistic for x in ("first", "second") for y in ("", "-reordered")},
    "mihova-paths": lambda _: [path_probability(f"333 332 322 321 {x} 220".split()) for x in ("320", "221")],
}

# A share of ones in a given stream, a notation and a table of chi-square tails: no properties of a system.
LEFT_OUT = {"song-fig1", "mihova-path-code", "mihova-table1"}
