"""What a package that depends on robstat relies on."""

import dataclasses
import importlib
import inspect
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import robstat as rs
import robstat.dask
import robstat.sklearn
from robstat._input.reading import formulas

PUBLIC = Path(__file__).with_name("public_api.txt")


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if not p.name.startswith("_")]
    return re.sub(r"<function (\w+).*?>", r"\1", str(inspect.Signature(bare)))


def describe(name, value):
    if inspect.ismodule(value):
        for member in value.__all__:
            yield from describe(f"{name}.{member}", getattr(value, member))
    elif inspect.isclass(value):
        # Results are returned, never built by hand, so only their fields are public.
        made_by_users = not (hasattr(value, "to_frame") or issubclass(value, Warning | tuple))
        yield name + (signature(value) if made_by_users else "")
        fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
        ours = [base for base in value.__mro__ if base.__module__.startswith("robstat")]
        members = {field.name for field in fields}.union(*map(vars, ours))
        for member in sorted(m for m in members if m[0] != "_" and not m.endswith("_request")):
            attribute = getattr(value, member, None)
            is_method = inspect.isfunction(attribute) or inspect.ismethod(attribute)
            yield f"{name}.{member}" + (signature(attribute) if is_method else "")
    else:
        yield name + (signature(value) if inspect.isfunction(value) else "")


def public_api():
    modules = rs, robstat.sklearn, robstat.dask
    return [line for module in modules for line in describe(module.__name__, module)]


def test_public_names_and_signatures_are_as_listed():
    """A line may be added, or gain an optional argument. None may go or change otherwise."""
    assert public_api() == PUBLIC.read_text().splitlines()


@pytest.mark.parametrize(
    "path",
    [
        "regression.fit.RegressionFit",
        "regression.nested.compare_nested",
        "regression.diagnostics.diagnose",
        "resampling.bootstrap.bootstrap",
    ],
)
def test_released_import_paths(path):
    module, _, name = path.rpartition(".")
    assert getattr(importlib.import_module(f"robstat.{module}"), name) is getattr(rs, name)


def run(code, folder):
    return subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True)


def test_import_loads_no_heavy_library(tmp_path):
    loaded = run("import sys, robstat; print(*sys.modules)", tmp_path).stdout.split()
    assert "robstat.regression" in loaded
    heavy = {
        "dask",
        "pandas",
        "matplotlib",
        "sklearn",
        "formulaic",
        "tqdm",
        "scipy.stats",
        "scipy.optimize",
    }
    assert not heavy.intersection(loaded)


@pytest.mark.parametrize(
    ("module", "extra", "call"),
    [
        ("pandas", "pandas", lambda: rs.datasets.load("hbk")),
        ("formulaic", "formula", lambda: rs.fit_ls("y ~ x", {"x": [1, 2, 4], "y": [1, 2, 3]})),
        ("tqdm.auto", "progress", lambda: rs.bootstrap([1, 2], sum, progress=True)),
    ],
)
def test_a_missing_extra_is_named(module, extra, call, monkeypatch):
    formulas.cache_clear()  # An earlier test has found formulaic.
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf"robstat\[{extra}\]"):
        call()


def test_importing_the_source_folder_says_what_is_wrong(tmp_path):
    source = Path(__file__).parents[1] / "robstat"
    shutil.copytree(source, tmp_path / "robstat", ignore=shutil.ignore_patterns("*.so"))
    code = "import sys; sys.meta_path = sys.meta_path[-3:]; import robstat"  # No editable hooks.
    assert "source folder" in run(code, tmp_path).stderr


if __name__ == "__main__":
    PUBLIC.write_text("\n".join(public_api()) + "\n")
