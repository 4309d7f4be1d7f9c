"""From the text of a formula to its terms, and to warnings where it misleads."""

import ast
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from math import prod
from typing import Any, NamedTuple

from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.algos import tokenize
from formulaic.parser.types import ASTNode, Factor, Token

from robstat._input.formula.syntax import Syntax, columns_in, python_syntax
from robstat._util import cached_property

# Strings are matched only so that a backtick inside one is passed over.
_QUOTED = re.compile(r"""`([^`]*)`|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'""")
_PLACEHOLDER = re.compile(r"_quoted_(\d+)_")

# This mark keeps a column apart from the literal or the expression that has the same text.
_COLUMN = "`"


class ParsedTerm(NamedTuple):
    """A product of factors, times a number."""

    name: str
    factors: tuple[Syntax, ...]
    multiplier: float


@dataclass(frozen=True)
class Parsed:
    """What a formula says, before any value is looked at."""

    response: ParsedTerm
    terms: tuple[ParsedTerm, ...]
    intercept: bool
    from_dot: tuple[str, ...]  # The columns that only the '.' brings in.
    warnings: tuple[str, ...]

    @cached_property
    def factors(self) -> tuple[Syntax, ...]:
        """Those of both sides, each once."""
        return tuple(dict.fromkeys(f for t in (self.response, *self.terms) for f in t.factors))

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """The columns that they read."""
        return tuple(dict.fromkeys(name for f in self.factors for name in columns_in(f)))


class _Reader:
    """formulaic's parser, with quoted names kept out of its way.

    It would confuse names that differ only in punctuation, and a column named 1 with the intercept.
    """

    def __init__(self, text: str, columns: tuple[str, ...]) -> None:
        self.text, self.columns = text, columns
        self.quoted: list[str] = []
        self.masked = _QUOTED.sub(self._mask, text)

    def _mask(self, match: re.Match[str]) -> str:
        if match[1] is None:
            return match[0]
        if match[1] not in self.quoted:
            self.quoted.append(match[1])
        return f"_quoted_{self.quoted.index(match[1])}_"

    def unmask(self, text: str, quote: str = "`") -> str:
        return _PLACEHOLDER.sub(lambda m: f"{quote}{self.quoted[int(m[1])]}{quote}", text)

    def syntax(self, expr: str) -> Syntax:
        if expr.startswith(_COLUMN):
            return Syntax(expr[1:], None)
        placeholders = {f"_quoted_{k}_": name for k, name in enumerate(self.quoted)}
        return python_syntax(self.unmask(expr), expr, placeholders, self.columns)

    def term(self, term: Any) -> ParsedTerm:
        literal = [f for f in term.factors if f.eval_method is Factor.EvalMethod.LITERAL]
        factors = {f: self.syntax(f.expr) for f in term.factors if f not in literal}
        name = ":".join(factors[f].in_term if f in factors else f.expr for f in term.factors)
        multiplier = prod(ast.literal_eval(factor.expr) for factor in literal)
        return ParsedTerm(name, tuple(factors.values()), multiplier)

    def read(self) -> Parsed:
        parser, context = DefaultFormulaParser(), dict[str, Any]()
        tokens = list(
            parser.get_tokens_from_formula(_with_chains_whole(self.masked), context=context)
        )
        for token in tokens:
            if token.kind is Token.Kind.NAME:
                token.token = _COLUMN + self.unmask(token.token, quote="")
        tree = parser.get_ast_from_tokens(tokens, context=context)
        if not (isinstance(tree, ASTNode) and tree.operator.symbol == "~" and len(tree.args) == 2):
            raise ValueError(f"A formula must look like 'y ~ x1 + x2'; got {self.text!r}.")
        response = self._response(tree.args[0])
        in_response = [_COLUMN + name for f in response.factors for name in columns_in(f)]
        context["__formulaic_variables_used_lhs__"] = in_response
        context["__formulaic_variables_available__"] = [_COLUMN + name for name in self.columns]
        nodes = list(_nodes(tree.args[1]))
        if any(node.operator.symbol == "|" for node in nodes):
            raise ValueError(
                f"A formula must look like 'y ~ x1 + x2', without '|'; got {self.text!r}. For "
                "rows in groups, add the group as a factor, or pass clusters."
            )
        found = sorted(parser.get_terms_from_ast(tree, context=context).rhs, key=lambda t: t.degree)
        terms = [self.term(term) for term in found if term.degree]
        written = {token.token for token in tokens}
        dotted = [f.name for t in terms for f in t.factors if f.tree is None]
        return Parsed(
            response,
            tuple(terms),
            intercept=len(terms) < len(found),
            from_dot=tuple(name for name in dotted if _COLUMN + name not in written),
            warnings=(*self._surprises(nodes, context), *self._literals_that_are_columns()),
        )

    def _response(self, side: Any) -> ParsedTerm:
        if all(node.operator.symbol == ":" for node in _nodes(side)):
            (term,) = side.to_terms()
            if term.degree:
                return self.term(term)
        left = self.text.partition("~")[0].strip()
        raise ValueError(
            f"The formula {self.text!r} must have one response, left of the '~'. Operators there "
            f"combine terms and do no arithmetic; for that, write I({left.replace('^', '**')})."
        )

    def _surprises(self, nodes: list[Any], context: dict[str, Any]) -> Iterator[str]:
        for node in nodes:
            symbol = node.operator.symbol
            if symbol not in ("**", "^", "*", ":", "-") or not node.args:
                continue
            sides = [
                {self.term(term).name: term for term in side.to_terms(context=context)}
                for side in node.args
            ]
            first, last = sides[0], sides[-1]
            if symbol == "-":
                left = first.values() if len(sides) == 2 else ()
                absent = [name for name, term in last.items() if term.degree and term not in left]
                if absent:
                    yield (
                        f"The formula removes {absent[0]!r}, which is not among the terms before "
                        "it, so that has no effect. To subtract values, write I(a - b)."
                    )
            elif len(first) == 1 and (symbol in ("**", "^") or first == last):
                (name,), (other,) = first, last
                power = other if symbol in ("**", "^") else 2
                yield (
                    f"In a formula, {name}{symbol}{other} crosses {name} with itself, which is "
                    f"just {name}. For the power, write I({name}**{power})."
                )

    def _literals_that_are_columns(self) -> Iterator[str]:
        suspects = {"0", "1"}.intersection(self.columns).difference(self.quoted)
        if suspects:
            for token in tokenize(self.masked):
                if token.token in suspects:
                    yield (
                        f"In a formula, {token.token} is about the intercept. For the column "
                        f"named {token.token}, write `{token.token}` between backticks."
                    )


def _with_chains_whole(text: str) -> str:
    """Put braces around ``x.shift(1).abs()``, which formulaic would cut in two after the call."""
    chains: list[list[int]] = []
    for before, token in pairwise(tokenize(text)):
        adjacent = token.source_start == before.source_end + 1 and text[before.source_end] in ")]"
        if adjacent and before.kind is Token.Kind.PYTHON and token.token.startswith("."):
            if not chains or chains[-1][1] != token.source_start:
                chains.append([before.source_start, 0])
            chains[-1][1] = token.source_end + 1
    for start, stop in reversed(chains):
        text = f"{text[:start]}{{{text[start:stop]}}}{text[stop:]}"
    return text


def _nodes(tree: Any) -> Iterator[Any]:
    """Every operator of the tree. A long formula is too deep for recursion."""
    waiting = [tree]
    while waiting:
        node = waiting.pop()
        if isinstance(node, ASTNode):
            yield node
            waiting.extend(node.args)


@lru_cache(maxsize=128)  # Parsing takes as long as a small fit.
def parse(text: str, columns: tuple[str, ...]) -> Parsed:
    """Read a formula for a table with these columns."""
    reader = _Reader(text, columns)
    try:
        return reader.read()
    except (FormulaicError, SyntaxError, KeyError) as error:
        cause = reader.unmask(str(error).partition("\n")[0])
        odd = [name for name in columns if not name.isidentifier() and name in reader.masked]
        cure = f" A name such as `{max(odd, key=len)}` needs backticks." if odd else ""
        raise ValueError(f"The formula {text!r} could not be read: {cause}{cure}") from None
