import ast
import re
from importlib import metadata
from pathlib import Path

import neural_ivp

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "src" / "neural_ivp"

# Programs rely on these: a name may be added, but never taken away.
PACKAGE_NAMES = [
    "Audit",
    "InputError",
    "Solution",
    "Solutions",
    "System",
    "TimeGridDataModule",
    "load",
    "solve",
    "solve_ivp",
    "solve_many",
]
SOLUTION_MEMBERS = {
    *("velocity", "spread", "sample", "evaluate", "sensitivity", "lyapunov", "check", "plot"),
    *("save", "coordinates", "time", "events", "equations", "status", "message", "cause"),
    *("stopped_by", "tolerance", "error_estimate", "reference_error", "valid_from", "valid_until"),
    *("fitted", "standard_errors", "chi_square", "covariance", "morse_index", "verdict"),
}


def documented_order():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    cells = re.findall(r"^\| (`.*?) \|", page, flags=re.MULTILINE)
    shared = ["_arrays", "_errors", "_causes", "_limits", "_text", "_files", "_folders"]
    return [*shared, *re.findall(r"`(\w+)`", " ".join(cells)), "__init__"]


def imported_modules(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), f"{path} has a relative import"
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from (prefix + alias.name for alias in node.names)


def imported_parts(path):
    for package, *parts in (module.split(".") for module in imported_modules(path)):
        if package == "neural_ivp":
            yield parts[0] if parts and not parts[0].startswith("__") else "__init__"


def names_in_table(heading):
    """The names in the first column of the table under a heading of docs/python.md."""
    page = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    section = page.partition(f"\n## {heading}\n")[2].partition("\n## ")[0]
    cells = re.findall(r"^\| (`.*?) \|", section, flags=re.MULTILINE)
    return set(re.findall(r"`(\w+)[^`]*`", " ".join(cells)))


def test_imports_point_only_up_the_documented_list():
    order = documented_order()
    wrong = [
        f"{path.relative_to(PACKAGE)} imports {part}"
        for path in PACKAGE.rglob("*.py")
        for part in imported_parts(path)
        if order.index(part) > order.index(path.relative_to(PACKAGE).parts[0].removesuffix(".py"))
    ]
    assert not wrong


def test_solvers_know_nothing_of_lightning():
    wrong = [
        path.name
        for path in (PACKAGE / "solvers").rglob("*.py")
        for module in imported_modules(path)
        if "lightning" in module
    ]
    assert not wrong


def test_the_page_lists_exactly_the_parts_that_exist():
    parts = {
        path.relative_to(PACKAGE).parts[0].removesuffix(".py") for path in PACKAGE.rglob("*.py")
    }
    assert parts == set(documented_order())


def test_the_package_has_exactly_the_documented_names():
    assert sorted(neural_ivp.__all__) == PACKAGE_NAMES
    assert dir(neural_ivp) == sorted([*PACKAGE_NAMES, "__version__"])
    assert all(getattr(neural_ivp, name).__name__ == name for name in PACKAGE_NAMES)
    assert neural_ivp.__version__ == metadata.version("neural-ivp")
    assert names_in_table("Names") == {*PACKAGE_NAMES, "__version__"}


def test_a_solution_has_exactly_the_documented_members():
    members = {name for name in dir(neural_ivp.solve("gravity")) if not name.startswith("_")}
    assert members == SOLUTION_MEMBERS
    assert names_in_table("`Solution`") == {*SOLUTION_MEMBERS, "solution"}
