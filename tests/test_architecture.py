import ast
import re
from pathlib import Path

import neural_ivp

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "src" / "neural_ivp"


def documented_order():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    cells = re.findall(r"^\| (`.*?) \|", page, flags=re.MULTILINE)
    shared = ["_arrays", "_errors", "_causes", "_limits", "_text", "_files", "_folders"]
    return [*shared, *re.findall(r"`(\w+)`", " ".join(cells)), "__init__"]


def imported_parts(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), f"{path} has a relative import"
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for alias in node.names:
                parts = (prefix + alias.name).split(".")
                if parts[0] == "neural_ivp":
                    yield parts[1] if len(parts) > 1 else "__init__"


def test_imports_point_only_up_the_documented_list():
    order = documented_order()
    wrong = [
        f"{path.relative_to(PACKAGE)} imports {part}"
        for path in PACKAGE.rglob("*.py")
        for part in imported_parts(path)
        if order.index(part) > order.index(path.relative_to(PACKAGE).parts[0].removesuffix(".py"))
    ]
    assert not wrong


def test_the_public_api_is_no_larger_than_its_page():
    page = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    members = [name for name in dir(neural_ivp.solve("harmonic")) if not name.startswith("_")]
    assert [name for name in neural_ivp.__all__ + members if f"`{name}" not in page] == []
