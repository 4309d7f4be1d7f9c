"""From the values of factors to the columns of a model."""

from collections.abc import Mapping, Sequence
from functools import lru_cache, reduce
from itertools import product
from typing import TypeAlias

import numpy as np
import pandas as pd
from formulaic import ModelSpec, SimpleFormula
from formulaic.materializers.types import FactorValues
from formulaic.parser.types import Factor, Term

from robstat._input.formula.parsing import ParsedTerm
from robstat._input.formula.syntax import Syntax
from robstat._input.formula.values import Values
from robstat._util import Floats, Indices

# A term is coded by blocks of columns. A block multiplies some factors, each of them reduced to its
# contrasts or not.
Block: TypeAlias = tuple[tuple[Syntax, bool], ...]
Coding: TypeAlias = tuple[Block, ...]

_Pattern: TypeAlias = tuple[tuple[int, ...], ...]


@lru_cache(maxsize=1024)
def _structure(
    terms: _Pattern, spanning: tuple[bool, ...], intercept: bool
) -> list[list[list[tuple[int, bool]]]]:
    """The structure of formulaic's model spec, for numbered factors with one row of data.

    It depends only on which factors span the intercept, so models of one shape share it.
    """
    one = np.ones(1)
    two_levels = FactorValues(
        {0: one, 1: one}, kind="numerical", spans_intercept=True, drop_field=0
    )
    context = {f"f{k}": two_levels if spans else one for k, spans in enumerate(spanning)}
    numbered = [Term([Factor(f"f{k}") for k in term]) for term in terms]
    constant = [Term([Factor("1", eval_method="literal")])] * intercept
    formula = SimpleFormula(constant + numbered, _ordering="none")
    spec = ModelSpec(formula, na_action="ignore", output="numpy")
    structure = spec.get_model_matrix(pd.DataFrame(index=[0]), context).model_spec.structure
    return [
        [
            [(int(f.factor.expr[1:]), f.reduced) for f in block.factors]
            for block in term.scoped_terms
        ]
        for term in structure[intercept:]
    ]


def code_terms(
    terms: Sequence[ParsedTerm], values: Mapping[Syntax, Values], intercept: bool
) -> list[Coding]:
    """Code each term so that it adds no column that the terms before it already span."""
    spans = {factor: values[factor].spans_intercept for term in terms for factor in term.factors}
    factors, spanning = list(spans), tuple(spans.values())
    if not any(spanning) or (intercept and all(len(term.factors) == 1 for term in terms)):
        return [(tuple([(f, spans[f]) for f in term.factors]),) for term in terms]
    pattern = tuple(tuple(map(factors.index, term.factors)) for term in terms)
    return [
        tuple(tuple((factors[k], reduced) for k, reduced in block) for block in blocks)
        for blocks in _structure(pattern, spanning, intercept)
    ]


def column_names(coding: Coding, values: Mapping[Syntax, Values]) -> list[str]:
    """The names of a term's columns. As in R, the first factor varies fastest."""
    names = []
    for block in coding:
        parts = [values[factor].column_names(reduced) for factor, reduced in reversed(block)]
        names += [":".join(reversed(chosen)) for chosen in product(*parts)]
    return names


def _row_products(first: Floats, second: Floats) -> Floats:
    with np.errstate(over="ignore", invalid="ignore"):  # That is reported by row.
        products = second[:, :, None] * first[:, None, :]
    return products.reshape(len(first), first.shape[1] * second.shape[1])


def block_columns(block: Block, values: Mapping[Syntax, Values], rows: Indices | slice) -> Floats:
    """The columns of one block, in the order of their names."""
    return reduce(_row_products, [values[f].columns(rows, reduced) for f, reduced in block])
