"""What the import rules in pyproject.toml cannot say."""

import grimp


def test_no_modules_import_each_other_even_inside_functions():
    graph = grimp.build_graph("flexhive", cache_dir=None)
    cycles = [
        (module, *graph.find_shortest_chain(imported, module))
        for module in sorted(graph.modules)
        for imported in graph.find_modules_directly_imported_by(module)
        if graph.chain_exists(imported, module)
    ]
    assert cycles == []
