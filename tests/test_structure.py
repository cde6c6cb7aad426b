"""Rules of the design that the import contracts cannot state."""

import ast
import re
import subprocess
import sys
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
TREES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): ast.parse(path.read_text("utf-8"))
    for path in (ROOT / "nowcast").rglob("*.py")
}


def nodes(kind, package="nowcast"):
    return [
        (module, node)
        for module, tree in TREES.items()
        if module.startswith(package)
        for node in ast.walk(tree)
        if isinstance(node, kind)
    ]


def test_the_jobs_import_one_another_without_a_cycle():
    imports = TopologicalSorter()
    for module, node in nodes(ast.ImportFrom, "nowcast.pipeline"):
        imports.add(module, node.module)
    assert "nowcast.pipeline.fit" in list(imports.static_order())


def test_no_class_name_is_used_twice():
    counts = Counter(node.name for _, node in nodes(ast.ClassDef))
    assert [name for name, count in counts.items() if count > 1] == []


def test_reports_neither_read_sources_nor_run_models():
    barred = ("nowcast.data.dataset", "nowcast.models", "nowcast.estimators", "nowcast.store.folders")
    imported = nodes(ast.ImportFrom, "nowcast.reports")
    assert [(module, node.module) for module, node in imported if node.module.startswith(barred)] == []


def test_the_manual_lists_every_code_and_no_other():
    documented = set(
        re.findall(r"^\| `(\w+)` \|", (ROOT / "docs/reference/messages.md").read_text("utf-8"), re.MULTILINE)
    )
    codes = [node.value for _, node in nodes(ast.keyword) if node.arg == "code"]
    for _, call in nodes(ast.Call):
        position = {"Message": 1, "Finding": 0}.get(getattr(call.func, "id", ""))
        if position is not None and len(call.args) > position:
            codes.append(call.args[position])
    assert {code.value for code in codes if isinstance(code, ast.Constant)} - documented == set()
    assert documented - {node.value for _, node in nodes(ast.Constant)} == set()


@pytest.mark.parametrize("module", ["pipeline.check", "pipeline.fetch", "reports.commands"])
def test_commands_without_a_model_start_without_the_heavy_libraries(module):
    script = f"import sys, nowcast.{module}; print(*{{'numba', 'matplotlib', 'jinja2'}} & {{*sys.modules}})"
    assert subprocess.check_output([sys.executable, "-c", script], text=True, cwd=ROOT).strip() == ""
