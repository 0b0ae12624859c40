"""Imports run one way."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).parent.parent
TIERS = [
    ["pde_data"],
    ["lgno_zoo"],
    ["lgno_keras.discretisation", "lgno_keras.numerics"],
    ["lgno_keras.symbolic"],
    ["lgno_keras.stepping"],
    ["lgno_keras.layers"],
    ["lgno_keras.models", "lgno_keras.zoo"],
    ["lgno_keras.inference", "lgno_keras.serving"],
    ["lgno_keras.forecasting"],
    ["lgno_keras.reporting", "lgno_keras.plots"],
    ["lgno_keras.training"],
    ["lgno_keras.discovery"],
    ["lgno_keras.benchmarks"],
    ["lgno_cli"],
]


def tier(module):
    return next(
        (rank for rank, names in enumerate(TIERS) for name in names if f"{module}.".startswith(f"{name}.")), None
    )


def imports(file):
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


MODULES = {
    ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): file
    for package in ("pde_data", "lgno_zoo", "lgno_keras", "lgno_cli")
    for file in (ROOT / package).rglob("*.py")
}


def test_no_module_imports_from_a_higher_tier():
    pairs = [(module, other) for module, file in MODULES.items() if module != "lgno_keras" for other in imports(file)]
    assert [(module, other) for module, other in pairs if (tier(other) or 0) > tier(module)] == []


def test_there_is_no_import_circle_even_inside_functions_or_for_types():
    graph = {
        module: {name if name in MODULES else name.rpartition(".")[0] for name in imports(file)} & set(MODULES)
        for module, file in MODULES.items()
    }
    assert sorted(TopologicalSorter(graph).static_order()) == sorted(MODULES)


def test_the_data_package_never_imports_keras():
    assert [
        file for file in (ROOT / "pde_data").rglob("*.py") if any(name.startswith("keras") for name in imports(file))
    ] == []
