"""Every example in a docstring runs and prints what it says."""

import doctest
import importlib
import pkgutil
import re

import numpy as np
import pytest

import robstat as rs


def examples():
    finder = doctest.DocTestFinder()
    for info in pkgutil.walk_packages(rs.__path__, "robstat."):
        if not info.name.startswith("robstat._kernels"):
            module = importlib.import_module(info.name)
            for test in finder.find(module, globs={"rs": rs, "np": np}):
                if test.examples:
                    yield pytest.param(test, id=test.name)


@pytest.mark.parametrize("test", list(examples()))
def test_example(test):
    assert not re.search(r"^ *\$\w+$", test.docstring, re.MULTILINE)  # A shared block is missing.
    report = []
    result = doctest.DocTestRunner().run(test, out=report.append)
    assert result.failed == 0, "".join(report)
