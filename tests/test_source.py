"""What keeps the source easy to read, beyond what ruff can check."""

import ast
import graphlib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
FOLDERS = ["agents", "cli", "core", "envs", "exact", "families", "lab", "planning", "scoring"]


def module_name(file):
    parts = file.relative_to(ROOT).with_suffix("").parts
    return ".".join(["stockgym", *(part for part in parts if part not in ("core", "__init__"))])


TREES = {
    module_name(file): ast.parse(file.read_text(encoding="utf-8"))
    for folder in FOLDERS
    for file in (ROOT / folder).rglob("*.py")
}


def takes_several_steps(node):
    """A walrus, a chained conditional, or a parallel assignment that is not a swap."""
    match node:
        case ast.NamedExpr() | ast.IfExp(orelse=ast.IfExp()):
            return True
        case ast.Assign(targets=[ast.Tuple(elts=names)], value=ast.Tuple(elts=values)):
            return sorted(map(ast.unparse, names)) != sorted(map(ast.unparse, values))
    return False


def imports(node):
    """The names that are imported at run time, within functions too."""
    match node:
        case ast.If(test=ast.Name(id="TYPE_CHECKING")):
            return set()
        case ast.Import(names=names):
            return {own.name for own in names}
        case ast.ImportFrom(module=module, names=names):
            return {f"{module}.{own.name}" if f"{module}.{own.name}" in TREES else module for own in names}
    return {name for child in ast.iter_child_nodes(node) for name in imports(child)}


def test_a_line_takes_one_step():
    found = [
        f"{name}:{node.lineno}" for name, tree in TREES.items() for node in ast.walk(tree) if takes_several_steps(node)
    ]
    assert len(TREES) > 200
    assert found == []


@pytest.mark.parametrize(
    ("code", "expected"),
    [("a, b = 1, 2", True), ("f(a := 1)", True), ("a if b else c if d else e", True), ("a, b = b, a", False)],
)
def test_that_check_tells_them_apart(code, expected):
    assert any(map(takes_several_steps, ast.walk(ast.parse(code)))) == expected


def test_no_modules_import_each_other_in_a_circle():
    graph = {name: imports(tree) & TREES.keys() for name, tree in TREES.items()}
    order = list(graphlib.TopologicalSorter(graph).static_order())  # it raises CycleError
    assert (
        order.index("stockgym.models.base") < order.index("stockgym.exact.methods") < order.index("stockgym.cli.solve")
    )
