import json
import re
from pathlib import Path

import pytest

import stochastic as sc
from tests import papers
from tests.reliability.aging import EXAMPLES

pytestmark = pytest.mark.filterwarnings("ignore:.*(edge of the range|never reaches|nothing that leads)")

SURE = {"seed": 1, "confidence": 1 - 1e-6}


@pytest.fixture(scope="module")
def reference():
    return {case["id"]: case for case in json.loads(Path(__file__).with_name("papers.json").read_text())}


def leaves(value, path=()):
    if isinstance(value, dict | list | tuple):
        items = value.items() if isinstance(value, dict) else enumerate(value)
        return {place: leaf for key, item in items for place, leaf in leaves(item, (*path, key)).items()}
    return {path: int(value) if isinstance(value, str) else value}  # a state is written as "012"


def test_no_reference_case_is_forgotten(reference):
    assert reference.keys() == papers.FIGURES.keys() | papers.LEFT_OUT


@pytest.mark.parametrize("name", papers.FIGURES)
def test_the_exact_figure_is_the_true_one(reference, name):
    case = reference[name]
    assert leaves(papers.FIGURES[name](case["model"])) == pytest.approx(leaves(case["value"]), rel=1e-8, abs=0)


def test_every_system_gives_its_figures_by_sampling_too(reference):
    systems = [papers.WEAR, papers.VOTER, papers.line(5, 2), papers.line(6, 2), papers.line(10, 3)]
    systems += [sc.load(papers.LINES, set={"route.type": kind}) for kind in ("series", "parallel")]
    systems.append(sc.load(papers.VOTER, set={"module.count": 16, "module.life.rate": 5e-4, "time": 2000}))
    for model in {repr(case["model"]): case["model"] for case in reference.values()}.values():
        if "rate_A" in model:
            alphas = papers.each(model, "alpha") if isinstance(model["alpha"], list) else [model]
            systems += [sc.load(papers.pairs(x), set={"time": 4 if x["n"] > 5 else 1}) for x in alphas]
        elif isinstance(model, dict) and model.get("cuts"):
            systems.append(papers.cells(model))
    assert len(systems) > 25
    for system in map(sc.load, systems):
        low, high = sc.run(system, length=2**20, **SURE).reliability_interval
        assert low <= sc.exact(system).reliability <= high
        if system.time is not None:
            low, high = sc.lifetime(system, method="sample", length=2**15, **SURE).mttf_interval
            assert low <= sc.lifetime(system).mttf <= high


@pytest.mark.parametrize(
    ("example", "states"),
    [
        ("voter", [0.007434525442, 0.9925654746]),
        ("wear", [2.750123796e-05, 0.9483734255, 0.05159907324, 0.0]),
        ("pairs", [0.9202700036, 0.07972999641]),
        ("lines", [0.3988094464, 0.5240785536, 0.077112]),
        ("cuts", [0.1103358596, 0.8896641404]),
    ],
)
def test_each_example_is_its_papers_system(example, states):
    assert sc.exact(EXAMPLES / f"{example}.yaml").states == pytest.approx(states, rel=1e-8)


def test_the_docs_show_the_true_figures_and_ours(reference):
    """Each row ends in a comment that names its case and the place of its figure."""
    page = (EXAMPLES.parent / "docs/papers.md").read_text(encoding="utf-8")
    rows = re.findall(r"\| (\S+) <!-- (.+) --> \|$", page, re.MULTILINE)
    assert len(rows) == len(re.findall(r"^\|(?! figure| ---)", page, re.MULTILINE)) > 0
    for shown, place in rows:
        name, *keys = place.split(", ")
        path, case = tuple(int(key) if len(key) < 3 and key.isdigit() else key for key in keys), reference[name]
        assert shown == f"{leaves(case['value'])[path]:.9g}"
        assert shown == f"{leaves(papers.FIGURES[name](case['model']))[path]:.9g}"
