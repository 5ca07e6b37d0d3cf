import random

import pytest

import stochastic as sc


def grid(size, all_terminals):
    nodes = [(i, j) for i in range(size) for j in range(size)]
    ends = [(a, b) for a in nodes for b in ((a[0] + 1, a[1]), (a[0], a[1] + 1)) if max(b) < size]
    random.Random(1).shuffle(ends)
    edges = [[f"n{a[0]}_{a[1]}", f"n{b[0]}_{b[1]}", f"link.{i}"] for i, (a, b) in enumerate(ends, 1)]
    terminals = [f"n{i}_{j}" for i, j in (nodes if all_terminals else (nodes[0], nodes[-1]))]
    return {
        "components": {"link": {"count": len(edges), "p": 1e-9}},
        "gates": {"grid": {"type": "network", "edges": edges, "terminals": terminals}},
    }


# With hardly any link working, the reliability is that of the smallest ways to connect the terminals.
def test_opposite_corners_of_a_6_by_6_grid_are_joined_by_its_252_shortest_paths():
    assert sc.exact(grid(6, False)).reliability == pytest.approx(252 * 1e-9**10, rel=1e-6, abs=0)


def test_all_nodes_of_a_6_by_6_grid_are_joined_by_its_spanning_trees():
    trees = 32_565_539_635_200  # by Kirchhoff's matrix-tree theorem
    result = sc.exact(grid(6, True), set={"link.p": 1e-8})
    assert result.reliability == pytest.approx(trees * 1e-8**35, rel=1e-6, abs=0)
