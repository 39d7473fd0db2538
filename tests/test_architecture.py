"""Imports run one way."""

import ast

import pytest

from tests.support import ROOT

MAY_IMPORT = {
    "protocol": set(),
    "local_agent": {"protocol"},
    "global_ctl": {"protocol"},
    "deploy": {"protocol", "local_agent", "global_ctl"},
    "ezsegway": {"protocol", "local_agent", "global_ctl", "deploy"},
}


def imports(folder):
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield node.module


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_a_package_imports_only_those_below_it(package):
    used = {name.split(".")[0] for name in imports(package)} & MAY_IMPORT.keys()
    assert used - {package} <= MAY_IMPORT[package]


def test_the_auditor_shares_only_the_model_with_planner_and_agent():
    ours = {name for name in imports("ezsegway/auditor") if name.split(".")[0] in MAY_IMPORT}
    shared = {name for name in ours if not name.startswith("ezsegway.auditor")}
    model = {"global_ctl.model", "global_ctl.tolerance", "global_ctl.errors", "protocol.rules"}
    assert shared <= model
