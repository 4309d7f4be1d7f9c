"""The Python inside a formula: which of its names are columns, transforms or the caller's."""

import ast
import unicodedata
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from formulaic.transforms import TRANSFORMS

# In a rewritten tree, columns are read through this function.
READ_COLUMN = "__column__"

_ON_BITS = ast.BitAnd, ast.BitOr, ast.RShift
_FOR_MISSING = {
    "isna",
    "isnull",
    "notna",
    "notnull",
    "isnan",
    "isfinite",
    "fillna",
    "ffill",
    "bfill",
    "interpolate",
    "combine_first",
    "fmin",
    "fmax",
    "transform",
}
_KEYWORDS_FOR_MISSING = {"fill_value", "na", "dummy_na", "min_periods"}

SCOPES = ast.Lambda, ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp


@dataclass(frozen=True)
class Syntax:
    """One factor of a formula: a column, or an expression with its tree."""

    name: str
    tree: ast.expr | None = field(compare=False)
    is_column: bool = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "is_column", self.tree is None)

    def __hash__(self) -> int:
        return hash(self.name)

    @property
    def in_term(self) -> str:
        """Its name within that of a term, where a colon multiplies."""
        return f"`{self.name}`" if self.is_column and ":" in self.name else self.name


class FreeNames(NamedTuple):
    """The names in an expression that are not columns."""

    called: set[str]
    values: set[str]


def _dotted(node: ast.expr) -> str | None:
    """The text of a name such as ``Sepal.Length``."""
    if isinstance(node, ast.Attribute):
        return (start := _dotted(node.value)) and f"{start}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else None


def called_name(node: ast.AST | None) -> str | None:
    """The name of the function or method that a node calls."""
    if not isinstance(node, ast.Call):
        return None
    return getattr(node.func, "id", None) or getattr(node.func, "attr", None)


def _bound_names(tree: ast.AST) -> set[str]:
    """The parameters of lambdas, and the variables of comprehensions."""
    nodes = list(ast.walk(tree))
    stored = (n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store))
    return {*stored, *(node.arg for node in nodes if isinstance(node, ast.arg))}


class _ColumnReads(ast.NodeTransformer):
    """Turns each name that stands for a column into ``__column__(name, exact)``.

    A name that is called is never a column, so that ``C(C)`` and ``log(log)`` work. Integers are
    read ``exact`` where they serve as labels, indices or bits, and no arithmetic can overflow.
    """

    def __init__(self, quoted: Mapping[str, str], columns: Collection[str]) -> None:
        # Python normalises identifiers: it reads the micro sign as a Greek mu, for one.
        self.columns = {unicodedata.normalize("NFKC", name): name for name in columns}
        self.columns |= {name: name for name in columns} | dict(quoted)
        self.bound: set[str] = set()
        self.exact = False

    def _read(self, name: str) -> ast.expr:
        arguments: list[ast.expr] = [ast.Constant(name), ast.Constant(self.exact)]
        return ast.Call(ast.Name(READ_COLUMN, ast.Load()), arguments, [])

    def _visit_labels(self, node: ast.expr) -> Any:
        outer, self.exact = self.exact, True
        node, self.exact = self.visit(node), outer
        return node

    def visit(self, node: ast.AST) -> Any:
        outer = self.bound
        if isinstance(node, SCOPES):
            self.bound = outer | _bound_names(node)
        node, self.bound = super().visit(node), outer
        return node

    def visit_Name(self, node: ast.Name) -> ast.expr:
        is_column = node.id in self.columns and node.id not in self.bound
        return self._read(self.columns[node.id]) if is_column else node

    def _visit_operand(self, node: ast.expr) -> Any:
        return self._visit_labels(node) if isinstance(node, ast.Name) else self.visit(node)

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        left, *others = map(self._visit_operand, [node.left, *node.comparators])
        return ast.Compare(left, node.ops, others)

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        visit = self._visit_operand if isinstance(node.op, _ON_BITS) else self.visit
        return ast.BinOp(visit(node.left), node.op, visit(node.right))

    def visit_Subscript(self, node: ast.Subscript) -> ast.expr:
        return ast.Subscript(self.visit(node.value), self._visit_labels(node.slice), node.ctx)

    def visit_Attribute(self, node: ast.Attribute) -> Any:
        if (name := _dotted(node)) in self.columns:
            return self._read(self.columns[name])
        return self._visit_owner(node)

    def _visit_owner(self, node: ast.Attribute) -> ast.expr:
        owner = node.value
        if isinstance(owner, ast.Name) and owner.id in ("np", "contr"):
            if hasattr(TRANSFORMS[owner.id], node.attr):
                return node
        elif isinstance(owner, ast.Name) and node.attr in ("astype", "isin", "map"):
            return ast.Attribute(self._visit_labels(owner), node.attr, node.ctx)
        return ast.Attribute(self.visit(owner), node.attr, node.ctx)

    def visit_Call(self, node: ast.Call) -> ast.expr:
        name = node.func.id if isinstance(node.func, ast.Name) else None
        if name == "Q" and len(node.args) == 1 and isinstance(node.args[0], ast.Constant):
            return self._read(str(node.args[0].value))
        if isinstance(node.func, ast.Attribute):
            node.func = self._visit_owner(node.func)
        elif name is None:
            node.func = self.visit(node.func)
        if name == "C" and node.args:
            labels, *rest = node.args
            rest = [arg if is_contrast(arg) else self.visit(arg) for arg in rest]
            node.args = [self._visit_labels(labels), *rest]
        else:
            node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        return node


def is_contrast(node: ast.expr) -> bool:
    """Whether an argument of ``C`` is the name of a kind of contrast."""
    return isinstance(node, ast.Name) and node.id in ("Treatment", "Sum", "Helmert", "Diff", "Poly")


def python_syntax(
    name: str, code: str, quoted: Mapping[str, str], columns: Collection[str]
) -> Syntax:
    """Parse an expression, in which ``quoted`` maps placeholders to the names of columns."""
    return Syntax(name, _ColumnReads(quoted, columns).visit(ast.parse(code, mode="eval").body))


def columns_in(factor: Syntax | ast.AST) -> list[str]:
    """The columns that a factor, or part of its tree, reads."""
    if isinstance(factor, Syntax):
        return [factor.name] if factor.tree is None else columns_in(factor.tree)
    reads: list[Any] = [node for node in ast.walk(factor) if called_name(node) == READ_COLUMN]
    return list(dict.fromkeys(node.args[0].value for node in reads))


def free_names(tree: ast.expr) -> FreeNames:
    """The names that the transforms, the caller or Python itself must supply."""
    calls = [node for node in ast.walk(tree) if isinstance(node, ast.Call)]
    functions = [call.func for call in calls]
    functions += [a for c in calls if called_name(c) == "C" for a in c.args[1:] if is_contrast(a)]
    names, bound = FreeNames(set(), set()), _bound_names(tree) | {READ_COLUMN}
    for node in ast.walk(tree):
        if isinstance(node, ast.Name) and node.id not in bound:
            (names.called if node in functions else names.values).add(node.id)
    return names


def _deals_with_missing(call: ast.Call) -> bool:
    name = called_name(call) or ""
    names_nan = any(
        getattr(node, "attr", "") == "nan" for arg in call.args for node in ast.walk(arg)
    )
    return (
        name in _FOR_MISSING
        or name.startswith("nan")
        or (name in ("replace", "map") and names_nan)
        or any(keyword.arg in _KEYWORDS_FOR_MISSING for keyword in call.keywords)
    )


def columns_with_missing_handled(tree: ast.expr) -> set[str]:
    """The columns whose missing values the expression tests or fills on purpose."""
    calls = (node for node in ast.walk(tree) if isinstance(node, ast.Call))
    return {name for call in calls if _deals_with_missing(call) for name in columns_in(call)}
