"""The public API is complete, documented and typed, and a user's files cannot quietly break it."""

import ast
import inspect
import os
import subprocess
import sys
import typing
from functools import cache
from pathlib import Path
from types import GenericAlias

import networkx
import pytest

import ezsegway
import ezsegway.mininet
from ezsegway import shadowing
from tests.support import ROOT

PACKAGES = sorted(path.parent.name for path in ROOT.glob("*/__init__.py"))
EXPORTS = [getattr(ezsegway, name) for name in ezsegway.__all__] + [ezsegway.mininet.Service]
DEFINED = [export for export in EXPORTS if callable(export)]


@pytest.fixture(autouse=True)
def generic_graph(monkeypatch):
    """`networkx.Graph` takes a type argument only in its stubs."""
    monkeypatch.setattr(networkx.Graph, "__class_getitem__", classmethod(GenericAlias), False)


def ours(thing):
    return thing.__module__.partition(".")[0] in PACKAGES


@cache
def names_for_type_checkers(module):
    """What a module imports under `if TYPE_CHECKING`."""
    names = {}
    for node in ast.parse(inspect.getsource(sys.modules[module])).body:
        if isinstance(node, ast.If) and ast.unparse(node.test).endswith("TYPE_CHECKING"):
            exec(ast.unparse(node.body), names)
    return names


def hints(thing):
    """The annotations of a function, or of a class's public fields, properties and methods."""
    found = typing.get_type_hints(thing, localns=names_for_type_checkers(thing.__module__))
    for name, member in inspect.getmembers_static(thing) if inspect.isclass(thing) else ():
        for wrapped in ("fget", "func", "__func__"):
            member = getattr(member, wrapped, member)
        if inspect.isfunction(member) and ours(member) and not private(name):
            found |= {f"{name}({key})": hint for key, hint in hints(member).items()}
    return {name: hint for name, hint in found.items() if not private(name)}


def private(name):
    return name.startswith("_") and not name.startswith("__")


def classes_in(hint):
    if inspect.isclass(outer := typing.get_origin(hint) or hint):
        yield outer
    for inner in hint if isinstance(hint, list) else typing.get_args(hint):
        yield from classes_in(inner)


def unexported(exports):
    return {
        f"{export.__name__}.{place} uses {used.__module__}.{used.__name__}"
        for export in exports
        for place, hint in hints(export).items()
        for used in classes_in(hint)
        if ours(used) and used not in exports
    }


def test_every_type_in_a_public_signature_or_field_is_exported():
    assert unexported(DEFINED) == set()


@pytest.mark.parametrize("name", ["Hop", "Summary", "Workload"])
def test_a_missing_export_is_noticed_in_a_field_a_property_and_a_parameter(name):
    missing = unexported([export for export in DEFINED if export.__name__ != name])
    assert {line.rpartition(".")[2] for line in missing} == {name}


def test_every_export_has_a_docstring():
    """By the source, since dataclasses and named tuples make one up."""
    sources = {export.__name__: inspect.getsource(export) for export in DEFINED}
    assert [
        x for x, text in sources.items() if not ast.get_docstring(ast.parse(text).body[0])
    ] == []


def test_the_errors_share_a_base_and_keep_pythons():
    errors = [x for x in DEFINED if inspect.isclass(x) and issubclass(x, BaseException)]
    assert [x for x in errors if not issubclass(x, ezsegway.EzsegwayError)] == []
    assert issubclass(ezsegway.InputError, ValueError)
    assert issubclass(ezsegway.ControllerTimeoutError, TimeoutError)
    assert issubclass(ezsegway.AccessDeniedError, PermissionError)


def test_every_package_is_typed_and_checked_for_shadowing():
    assert [name for name in PACKAGES if not (ROOT / name / "py.typed").exists()] == []
    assert sorted([*shadowing.PACKAGES, "ezsegway"]) == PACKAGES


def run(folder, *command, path=(ROOT,)):
    env = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, path))}
    return subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)


@pytest.mark.parametrize("name", shadowing.PACKAGES)
@pytest.mark.parametrize("file", ["{}.py", "{}/__init__.py"])
def test_a_module_beside_a_script_is_named_and_not_run(tmp_path, name, file):
    own = tmp_path / file.format(name)
    own.parent.mkdir(exist_ok=True)
    own.write_text("print('it ran')")
    (tmp_path / "script.py").write_text("import ezsegway")
    done = run(tmp_path, sys.executable, "script.py")
    last = done.stderr.splitlines()[-1]
    assert last.startswith(f"ImportError: ezsegway cannot load, because {tmp_path / name}")
    assert ("Rename it" in last, done.stdout) == (True, "")


def test_a_folder_that_is_no_package_hides_nothing(tmp_path):
    for name in shadowing.PACKAGES:
        (tmp_path / name).mkdir()
    assert run(tmp_path, sys.executable, "-m", "ezsegway", "schema", path=()).returncode == 0


def test_a_script_that_hides_a_package_itself_is_named_and_the_remedy_works(tmp_path):
    (tmp_path / "deploy.py").write_text("import ezsegway")
    assert f"{tmp_path}/deploy.py hides" in run(tmp_path, sys.executable, "deploy.py").stderr
    assert run(tmp_path, sys.executable, "-P", "deploy.py").returncode == 0


@pytest.mark.parametrize(
    "command", [[sys.executable, "-m", "ezsegway"], [Path(sys.executable).with_name("ezsegway")]]
)
def test_the_command_names_every_such_file_in_one_line(tmp_path, command):
    for name in shadowing.PACKAGES:
        (tmp_path / f"{name}.py").touch()
    done = run(tmp_path, *command, "check", "x.json", path=(tmp_path, ROOT))
    (line,) = done.stderr.splitlines()
    assert (done.returncode, line.count(str(tmp_path))) == (2, len(shadowing.PACKAGES))
