"""The layers between folders are checked by `lint-imports`. This checks the files within a folder too."""

from graphlib import CycleError, TopologicalSorter

import pytest


def test_no_files_import_each_other_in_a_cycle():
    """An import inside a function counts. One that only the type checker reads doesn't."""
    grimp = pytest.importorskip("grimp", reason="needs the `lint` extra")
    graph = grimp.build_graph("stochastic", "gpu", "cpu_fallback", exclude_type_checking_imports=True, cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert "stochastic.core.errors" in imports["stochastic.core.limits"]
    try:
        TopologicalSorter(imports).prepare()
    except CycleError as error:
        pytest.fail(f"each of these is imported by the next: {', '.join(error.args[1])}")
