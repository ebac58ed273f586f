"""Imports point one way, few modules lie at the top, tests mirror the package, and constants have names."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "sparsealm"
# Each may import only those before it. docs/architecture.md says what they hold.
LAYERS = [
    *("kernels", "support", "result", "options", "problem", "linalg", "model", "verdict"),
    *("step", "inner", "accelerator", "loop", "complementarity", "solver", "parametric"),
    *("diagnosis", "tools", "expressions"),
    *("interfaces", "cyipopt", "jax", "switch", "__init__", "__main__"),
]
MODULES = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in PACKAGE.rglob("*.py")}


def imports(module):
    """The package's modules that this one imports, inside functions too.

    `Problem.from_casadi` and its kin are the one exception: each is a door to its host, opened on a call.
    """
    tree = ast.parse(MODULES[module].read_text("utf-8"))
    if module == "sparsealm.problem":
        (problem,) = (node for node in tree.body if getattr(node, "name", "") == "Problem")
        problem.body = [node for node in problem.body if not getattr(node, "name", "").startswith("from_")]
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            names = [f"{source}.{alias.name}" for alias in node.names]
        else:
            continue
        for name in names:
            parent = name.rpartition(".")[0]
            candidates = (name, f"{name}.__init__", parent, f"{parent}.__init__")
            if (found := next((c for c in candidates if c in MODULES), module)) != module:
                yield found


def layer(module):
    return LAYERS.index(module.split(".")[1])


def test_no_import_points_up():
    assert [(a, b) for a in MODULES for b in imports(a) if layer(b) > layer(a)] == []


def test_no_modules_import_each_other_in_a_circle():
    order = TopologicalSorter({module: set(imports(module)) for module in MODULES}).static_order()
    assert set(order) == set(MODULES)


def test_at_most_seven_modules_lie_at_the_top():
    assert len(list(PACKAGE.glob("*.py"))) <= 7


def test_each_folder_of_tests_is_one_of_the_package():
    folders = {path.parent.name for path in ROOT.glob("tests/*/test_*.py")}
    assert [name for name in folders - {"bench"} if not (PACKAGE / name).is_dir()] == []


def unnamed_numbers(source):
    """The line and value of each number but 0, 1 and 2 in a function's body or default arguments.

    A minus sign is no part of a literal, so -2 is counted here and -1 is not.
    """
    tree = ast.parse(source)
    functions = [node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef | ast.Lambda)]
    nodes = {node for function in functions for node in ast.walk(function)}
    negated = {node.operand for node in nodes if isinstance(getattr(node, "op", None), ast.USub)}
    return sorted(
        (node.lineno, node.value)
        for node in nodes
        if isinstance(node, ast.Constant)
        and isinstance(node.value, int | float)
        and node.value not in ((0, 1) if node in negated else (0, 1, 2))
    )


def test_unnamed_numbers_are_found_in_bodies_and_defaults():
    source = "LIMIT = 7\ndef f(x, tol=1e-8):\n    return 2 * x[-1] + x[-2] + (lambda: 0.5)() + LIMIT"
    assert unnamed_numbers(source) == [(2, 1e-8), (3, 0.5), (3, 2)]


def test_few_numbers_outside_the_interfaces_have_no_name():
    found = [
        f"{path.relative_to(PACKAGE)}:{line}: {value}"
        for path in sorted(PACKAGE.rglob("*.py"))
        if path.relative_to(PACKAGE).parts[0] != "interfaces"
        for line, value in unnamed_numbers(path.read_text(encoding="utf-8"))
    ]
    assert len(found) < 100, "\n".join(found)
