"""import-linter orders folders. This orders files, and counts imports for types and within functions."""

from graphlib import CycleError, TopologicalSorter

import grimp
import pytest


def test_no_files_import_each_other_in_a_cycle():
    graph = grimp.build_graph("meshlod", "meshlod_tasks", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) - {module} for module in graph.modules}
    assert "meshlod.storage.web" in imports["meshlod.storage.locations"]  # One within a function.
    try:
        TopologicalSorter(imports).prepare()
    except CycleError as error:
        pytest.fail(" imports ".join(reversed(error.args[1])))
