import itertools
import json
import shutil
import subprocess

import pytest
from hypothesis import given, settings
from matplotlib import pyplot

from stochastic import example, plot_gates, show
from tests import brute
from tests.support import MIXED

pytestmark = pytest.mark.filterwarnings("ignore::stochastic.StochasticWarning")


def drawn(model):
    ax = plot_gates(show(model))
    pyplot.close(ax.figure)
    return ax


def test_a_fault_tree_is_drawn_in_its_own_words_with_labels_and_common_causes():
    texts = [text.get_text() for text in drawn(example("cooling")).texts]
    assert {"OR", "AND", "at least 2 of 3", "No flow through the", "[C1] common cause 'pumps'"} <= set(texts)
    assert texts.count("[C1]") == 3


@settings(max_examples=15)
@given(brute.models())
def test_no_box_covers_another_and_no_edge_runs_behind_a_box(spec):
    ax = drawn(spec)
    boxes = [
        (box.get_x(), box.get_y(), box.get_x() + box.get_width(), box.get_y() + box.get_height()) for box in ax.patches
    ]
    edges = [
        (min(x0, x1), min(y0, y1), max(x0, x1), max(y0, y1))
        for line in ax.lines
        for (x0, y0), (x1, y1) in itertools.pairwise(line.get_xydata())
    ]
    for a, b in [*itertools.combinations(boxes, 2), *itertools.product(boxes, edges)]:
        assert a[2] <= b[0] + 1e-9 or b[2] <= a[0] + 1e-9 or a[3] <= b[1] + 1e-9 or b[3] <= a[1] + 1e-9


@pytest.mark.skipif(not shutil.which("dot"), reason="needs Graphviz")
def test_graphviz_reads_the_whole_graph_and_takes_names_as_text():
    name = 'a"]; \\N &lt; <b>'
    model = MIXED | {"components": MIXED["components"] | {name: {"q": 0.1}}}
    output = subprocess.run(
        ["dot", "-Tjson"], input=show(model, dot=True).dot, capture_output=True, text=True, check=True
    )
    graph = json.loads(output.stdout)
    texts = [step["text"] for node in graph["objects"] for step in node["_ldraw_"] if "text" in step]
    assert name in texts and "common cause 'flood'" in texts
    assert (len(graph["objects"]), len(graph["edges"])) == (3 + 7 + 2, 9 + 4)
