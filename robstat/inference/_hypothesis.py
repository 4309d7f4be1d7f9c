"""Reading a linear hypothesis, such as ``"x1 = x2, x3 = 0"``, as a matrix and its values."""

import ast
import re
from itertools import pairwise

import numpy as np

from robstat._input import Names, as_floats
from robstat._util import Data, Floats, listing

_EXAMPLE = "such as 'x1 = x2, x3 = 0'"


def _with_placeholders(text: str, names: Names) -> str:
    """Names can hold any character, so they are found first, the longest first."""
    position = {name: j for j, name in enumerate(names)}
    choices = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    # A name that is a number needs backticks, or it would be taken for a constant.
    pattern = rf"`({choices})`|(?<![\w.])(?![\d.]+(?![\w.]))({choices})(?![\w.\[(])"
    return re.sub(pattern, lambda match: f"_coef_{position[match[1] or match[2]]}", text)


def _linear_form(node: ast.expr, names: Names) -> Floats:
    """A multiple of each coefficient, and then a constant."""
    form = np.zeros(len(names) + 1)
    match node:
        case ast.Name(name) if name.startswith("_coef_"):
            form[int(name.removeprefix("_coef_"))] = 1
        case ast.Constant(int(value) | float(value)):
            form[-1] = value
        case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
            form = _linear_form(operand, names) * (-1 if isinstance(sign, ast.USub) else 1)
        case ast.BinOp(left, operator, right):
            a, b = _linear_form(left, names), _linear_form(right, names)
            if isinstance(operator, ast.Add | ast.Sub):
                form = a + b if isinstance(operator, ast.Add) else a - b
            elif isinstance(operator, ast.Mult) and not (a[:-1].any() and b[:-1].any()):
                form = a[-1] * b if b[:-1].any() else a * b[-1]
            elif isinstance(operator, ast.Div) and b[-1] and not b[:-1].any():
                form = a / b[-1]
            else:
                raise ValueError(f"hypothesis must be linear in the coefficients, {_EXAMPLE}.")
        case _:
            raise ValueError(
                f"hypothesis names {ast.unparse(node)!r}, but the coefficients are "
                f"{listing(names)}."
            )
    return form


def _from_text(text: str, names: Names) -> tuple[Floats, Floats]:
    rows = []
    for equation in _with_placeholders(text, names).split(","):
        sides = re.split("==?", equation)
        try:
            trees = [
                ast.parse(side.strip(), mode="eval").body
                for side in sides + ["0"] * (len(sides) == 1)
            ]
        except SyntaxError:
            raise ValueError(
                f"hypothesis must be equations {_EXAMPLE}; got {text!r}. The coefficients are "
                f"{listing(names)}."
            ) from None
        rows += [_linear_form(a, names) - _linear_form(b, names) for a, b in pairwise(trees)]
    forms = np.array(rows)
    return forms[:, :-1], -forms[:, -1]


def read_hypothesis(hypothesis: Data, names: Names) -> tuple[Floats, Floats]:
    """Independent rows C and values v, for the hypothesis that C @ coef = v."""
    if isinstance(hypothesis, str):
        matrix, values = _from_text(hypothesis, names)
    else:
        is_pair = isinstance(hypothesis, tuple) and len(hypothesis) == 2 and np.ndim(hypothesis[0])
        given, wanted = hypothesis if is_pair else (hypothesis, 0)
        matrix, values = (
            np.atleast_2d(as_floats(given, "hypothesis")),
            as_floats(wanted, "Its values").ravel(),
        )
        if matrix.ndim != 2 or matrix.shape[1] != len(names) or len(values) not in (1, len(matrix)):
            raise ValueError(
                f"hypothesis must be text {_EXAMPLE}, or a matrix with a column for each of "
                f"{listing(names)}, and a value for each of its rows."
            )
        values = np.resize(values, len(matrix))
    if not (np.isfinite(matrix).all() and np.isfinite(values).all() and matrix.any()):
        raise ValueError("hypothesis must be finite, and restrict at least one coefficient.")

    sizes = np.abs(matrix).max(axis=1, initial=np.finfo(float).tiny)
    matrix, values, kept = matrix / sizes[:, None], values / sizes, list[int]()
    for row in range(len(matrix)):
        parts = np.linalg.lstsq(matrix[kept].T, matrix[row])[0]
        if np.abs(matrix[row] - parts @ matrix[kept]).max() > 1e-12:
            kept.append(row)
        elif abs(values[row] - parts @ values[kept]) > 1e-12 * np.abs(values).max():
            raise ValueError("The equations of hypothesis contradict each other.")
    return matrix[kept], values[kept]
