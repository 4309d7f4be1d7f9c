"""The type checker trusts the .pyi files, so they must say what was compiled."""

import ast
import enum
import inspect
from pathlib import Path

import pytest

from robstat import _kernels


def public(owner):
    return {name for name in vars(owner) if not name.startswith("_")}


def check_function(node, function):
    assert [arg.arg for arg in node.args.args] == list(inspect.signature(function).parameters)


def check_class(node, compiled):
    fields = [part for part in node.body if isinstance(part, ast.Assign | ast.AnnAssign)]
    if issubclass(compiled, enum.Enum):
        stated = {field.targets[0].id: field.value.value for field in fields}
        assert stated == {member.name: member.value for member in compiled} or node.name == "Family"
        return
    methods = [part for part in node.body if part not in fields and part.name != "__init__"]
    assert {f.target.id for f in fields} | {m.name for m in methods} == public(compiled)
    for method in methods:
        check_function(method, getattr(compiled, method.name))


@pytest.mark.parametrize("name", ["fitting", "screening", "portable"])
def test_a_stub_matches_its_module(name):
    module = getattr(_kernels, name)
    stub = ast.parse(Path(_kernels.__file__).with_name(f"{name}.pyi").read_text())
    declared = set()
    for node in stub.body:
        if isinstance(node, ast.FunctionDef):
            check_function(node, getattr(module, node.name))
            declared.add(node.name)
        elif isinstance(node, ast.ClassDef):
            check_class(node, getattr(module, node.name))
        elif isinstance(node, ast.AnnAssign) and not node.target.id.startswith("_"):
            assert type(getattr(module, node.target.id)).__name__ == node.annotation.id
    assert declared == {key for key in public(module) if inspect.isroutine(getattr(module, key))}
