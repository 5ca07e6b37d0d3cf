import doctest
import importlib
import inspect
import json
import re
import shlex
import shutil

import pytest

import stochastic as sc
from stochastic.cli.main import main
from stochastic.core.gates import GATE_TYPES
from stochastic.reliability.formats.yaml_file import read_yaml
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'(<!-- not run -->\n)?```(\w+)(?: title="(.*?)")?\n(.*?)```', re.DOTALL)


def blocks(page):
    return [block for skipped, *block in BLOCK.findall(page.read_text(encoding="utf-8")) if not skipped]


def without_times(output):
    return [line for line in output.splitlines() if not line.startswith("back end")]


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_the_examples_of_a_page_run_and_print_what_it_shows(page, tmp_path, monkeypatch, capsys):
    """A block with a file's name as its title is that example file. One titled "output" is the last command's."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    namespace = {}
    for language, title, text in blocks(page):
        if title == "output":
            assert without_times(capsys.readouterr().out) == without_times(text)
        elif title:
            sc.examples(title)
            assert (tmp_path / title).read_text() == text
        elif language == "python":
            capsys.readouterr()
            exec(compile(text, page.name, "exec"), namespace)
        elif language == "sh":
            for line in text.replace("\\\n", " ").splitlines():
                if command := re.search(r"(?:^|&& \.venv/bin/)stochastic (.*)", line):
                    capsys.readouterr()
                    assert main(shlex.split(command[1], comments=True)) == 0, line


def test_the_recipes_that_show_no_output_give_the_figures_in_their_text(monkeypatch):
    monkeypatch.chdir(ROOT / "examples")
    load = sc.performance("capacity.yaml", demand="capacity-loads.csv")
    flow = {"connected.type": "flow", "link.values": [0, 2.5]}
    figures = {
        "0.784": sc.exact("capacity.yaml").reliability,
        "0.355": load.loss_periods,
        "11.35": load.total_shortfall,
        "0.6561": sc.exact("bridge.yaml", set=flow, demand=5).reliability,
        "2810.6": sc.lifetime("bearings.yaml", percentiles=[10]).percentiles[0].time,
        "1.00983e-4": sc.availability("shutdown.yaml").mean_unavailability,
        "0.999123": sc.design("plant.yaml", allocate=True, budget=15, limit={"floor": 9}).best.reliability,
    }
    page = (ROOT / "docs/recipes.md").read_text(encoding="utf-8")
    for shown, figure in figures.items():
        assert shown in page
        assert figure == pytest.approx(float(shown), rel=1e-5)
    assert f"PFDavg is {sc.availability('overpressure.yaml').mean_unavailability:.5f}," in page
    assert sc.exact("overheating.yaml").unreliability == pytest.approx(1e-9, rel=1e-5, abs=0)


def gate_examples():
    """Each row of the gates' tables: the gate, its inputs' numbers, its result, and the heading of those numbers."""
    for line in (ROOT / "docs/gates.md").read_text().splitlines():
        cells = line.strip("| ").split(" | ")
        if cells[0] == "example":
            heading = cells[2].split()[0]
        elif line.startswith("| `{type"):
            yield read_yaml(cells[0].strip("`"), "gate").data, json.loads(f"[{cells[2]}]"), int(cells[3]), heading


def test_every_gate_type_has_an_example():
    assert {gate["type"] for gate, *_ in gate_examples()} == set(GATE_TYPES)


@pytest.mark.parametrize(("gate", "inputs", "result", "heading"), list(gate_examples()))
def test_a_gates_example_gives_what_the_manual_says(gate, inputs, result, heading):
    if heading == "lives":
        laws = [{"life": {"dist": "uniform", "low": life - 0.01, "high": life + 0.01}} for life in inputs]
    else:
        laws = [{"states": [int(j == state) for j in range(3 if heading == "states" else 2)]} for state in inputs]
    model = {"components": dict(zip("abcd", laws, strict=False)), "gates": {"g": gate}}
    if heading == "lives":
        curve = sc.run(model, time=[result - 0.1, result + 0.1], length=1000, seed=1).curve
        assert [point.reliability for point in curve] == [1, 0]
    else:
        assert sc.exact(model).states[result] == 1


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


def test_the_api_page_has_every_public_name():
    assert sorted(re.findall(r"^::: stochastic\.(\w+)$", (ROOT / "docs/api.md").read_text(), re.MULTILINE)) == sorted(
        sc.__all__
    )


@pytest.mark.parametrize("name", [name for name in sc.__all__ if inspect.isfunction(getattr(sc, name))])
def test_a_public_function_describes_every_parameter_and_has_an_example(name):
    function = getattr(sc, name)
    described = re.findall(r"^    \**(\w+):", inspect.getdoc(function).partition("Args:")[2], re.MULTILINE)
    assert set(inspect.signature(function).parameters) <= set(described)
    assert ">>>" in function.__doc__


def test_the_docstrings_examples_run():
    modules = {importlib.import_module(getattr(sc, name).__module__) for name in sc.__all__}
    results = [doctest.testmod(module) for module in modules]
    assert sum(result.attempted for result in results) > 0
    assert not any(result.failed for result in results)
