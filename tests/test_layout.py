"""What may import what."""

import ast
import functools
import importlib

from harness.processes import ROOT

LAYERS = [
    "common",
    "numerics",
    "expressions",
    "results",
    "data",
    "inference",
    "posterior",
    "targets",
    "models",
]


@functools.cache
def imports(package):
    """Each file with a module that it imports, and the names that it takes from it."""
    return list(_imports(package))


def _imports(package):
    for path in sorted((ROOT / package).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                yield path.relative_to(ROOT), node.module, [alias.name for alias in node.names]
            elif isinstance(node, ast.Import):
                yield from ((path.relative_to(ROOT), alias.name, []) for alias in node.names)


def test_the_service_imports_only_what_the_engines_packages_export():
    found = [entry for entry in imports("service") if entry[1].startswith("melo_engine")]
    assert found
    for path, name, taken in found:
        package = importlib.import_module(name)
        assert hasattr(package, "__path__"), f"{path} imports the module {name}"
        assert taken and set(taken) <= set(package.__all__), f"{path}: {taken} from {name}"


def test_each_layer_of_the_engine_builds_on_earlier_ones_only():
    for path, name, _ in imports("melo_engine"):
        root, _, rest = name.partition(".")
        own, used = path.parts[1], rest.partition(".")[0]
        if root == "melo_engine" and own in LAYERS and used != "version":
            assert LAYERS.index(used) <= LAYERS.index(own), f"{path} imports {name}"


def test_the_engine_needs_no_server_and_no_frame_library():
    roots = {name.partition(".")[0] for _, name, _ in imports("melo_engine")}
    assert roots.isdisjoint({"melo_service", "pydantic", "redis", "pandas", "polars", "pyarrow"})


def test_a_model_is_named_in_its_own_package_and_the_registry_only():
    own = ("service/melo_service/models/portfolio/", "service/melo_service/models/__init__.py")
    naming = [
        path.relative_to(ROOT).as_posix()
        for path in (ROOT / "service").rglob("*.py")
        if any(word in path.read_text(encoding="utf-8") for word in ('"portfolio"', "Portfolio"))
    ]
    assert naming and all(path.startswith(own) for path in naming), naming
