"""A factor of a formula once it has met the training table."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from robstat._input.containers import missing_error, row_name
from robstat._input.formula import values as factor_values
from robstat._input.formula.expression import State, evaluate
from robstat._input.formula.namespace import Namespace, capture
from robstat._input.formula.syntax import Syntax, called_name, columns_in, free_names
from robstat._input.formula.table import (
    Column,
    Table,
    as_numbers,
    conform,
    factorize,
)
from robstat._input.formula.values import Categories, Numbers, Values
from robstat._input.hints import folded
from robstat._util.alerts import warn
from robstat._util.lazy import cached_property
from robstat._util.options import listing
from robstat._util.types import Flags, Indices
from robstat.exceptions import InputWarning

_NUMERIC_TEXT = re.compile(r"\s*[-+−(]?[$€£]?[\d.,'’\s]*\d[\d.,]*([eE][-+]?\d+)?\s*[%$€£)]?\s*")

_PROBED_ROWS = 500


@dataclass(frozen=True, eq=False)
class Factor:
    """Its values on all of the user's rows, and what it takes to find those of new rows."""

    syntax: Syntax
    inputs: dict[str, Column]  # The training columns that it reads.
    values: Values
    namespace: Namespace = field(default_factory=Namespace)
    state: State = field(default_factory=dict)

    @classmethod
    def learn(cls, syntax: Syntax, table: Table, columns: Mapping[str, Column]) -> "Factor":
        """Evaluate it on the whole table."""
        inputs = {name: columns[name] for name in columns_in(syntax)}
        if syntax.tree is None:
            return cls(syntax, inputs, factor_values.of_column(syntax.name, inputs[syntax.name]))
        namespace = capture(free_names(syntax.tree), table)
        result, unknown, state = evaluate(syntax, namespace, inputs, table.n_rows)
        values = factor_values.of_result(syntax.name, result, unknown)
        return cls(syntax, inputs, values, namespace, state)

    @property
    def is_offset(self) -> bool:
        """Whether it is a call of ``offset``."""
        own = callable(self.namespace.get("offset"))
        return called_name(self.syntax.tree) == "offset" and not own

    def _evaluate(
        self, inputs: Mapping[str, Column], n_rows: int, state: State, extrapolate: bool = False
    ) -> Values:
        result, unknown, _ = evaluate(
            self.syntax, self.namespace, inputs, n_rows, state, extrapolate
        )
        return factor_values.of_result(self.syntax.name, result, unknown)

    def _take(self, rows: Indices) -> dict[str, Column]:
        return {name: column[rows] for name, column in self.inputs.items()}

    @cached_property
    def uses_other_rows(self) -> bool:
        """Whether a row's value depends on the rest of the table, as a lag or a rank does.

        An expression can call anything, so this is found by trial on parts of the training rows.
        """
        if self.syntax.is_column:
            return False
        present = np.flatnonzero(~self.values.missing)
        filled = present[self._lacks_input(self.inputs, len(self.values.missing))[present]]
        scattered = present[:: -max(2, len(present) // _PROBED_ROWS)]
        for rows in (scattered, present[:1], filled[:1]):
            try:
                if len(rows) and not self.values.agrees(
                    self._evaluate(self._take(rows), len(rows), self.state), rows
                ):
                    return True
            except ValueError:
                return True
        return False

    @staticmethod
    def _lacks_input(inputs: Mapping[str, Column], n_rows: int) -> Flags:
        lacking = np.zeros(n_rows, bool)
        for column in inputs.values():
            lacking |= pd.isna(column)
        return lacking

    def missing_error(self, row: int, table: Table, inputs: Mapping[str, Column]) -> ValueError:
        """The refusal of a missing value, which names the column if that is where it began."""
        lacking = [name for name in self.inputs if pd.isna(inputs[name][row])]
        where = f"Column {lacking[0]!r}" if lacking else f"The term {self.syntax.name!r}"
        return missing_error(f"{where} of {table.argument}", row_name(row, table.index))

    def on_new_rows(self, table: Table, columns: Mapping[str, Column]) -> Values:
        """The values for another table, coded as those of the training table are."""
        name, argument = self.syntax.name, table.argument
        if self.syntax.is_column and isinstance(self.values, Categories):
            new: Values = Categories(name, *factorize(columns[name]))
        elif self.syntax.is_column:
            new = Numbers(name, as_numbers(columns[name], f"Column {name!r}")[:, None], (name,))
        else:
            inputs = {
                k: conform(columns[k], own, f"Column {k!r}") for k, own in self.inputs.items()
            }
            if self.uses_other_rows and not self._is_training(inputs):
                message = (
                    f"The term {name!r} depends on other rows, and is computed from those of "
                    f"{argument} alone. That suits a lag. To keep what was learnt in training, use "
                    "center(), scale() or fixed break points, or compute the column beforehand."
                )
                warn(InputWarning(message))
            new = self._evaluate(inputs, table.n_rows, self.state)
        missing = new.missing
        if missing.any() and self.uses_other_rows:  # The first rows have no lag, for one.
            missing = missing & self._lacks_input(
                {k: columns[k] for k in self.inputs}, table.n_rows
            )
        if missing.any():
            raise self.missing_error(int(np.argmax(missing)), table, columns)
        return self.values.matched(new, argument)

    def _is_training(self, inputs: Mapping[str, Column]) -> bool:
        return all(
            pd.Series(column, dtype=object).equals(pd.Series(self.inputs[name], dtype=object))
            for name, column in inputs.items()
        )

    def relearned(self, training: Indices, used: Indices) -> "Factor":
        """The factor with its means, knots and the like taken from some rows alone.

        It stays as it is where that would leave one of the ``used`` rows without a value.
        """
        if not self.state:
            return self
        state = evaluate(self.syntax, self.namespace, self._take(training), len(training))[2]
        values = self._evaluate(self.inputs, len(self.values.missing), state, extrapolate=True)
        if values.missing[used].any():
            return self
        return replace(self, values=values.fitted_to(used), state=state)

    def warnings(self) -> Iterator[str]:
        """What suggests that the levels are not the ones that were meant."""
        if not isinstance(self.values, Categories):
            return
        name, levels = self.syntax.name, self.values.levels
        if len(levels) == 1:
            yield f"{name!r} is {levels[0]!r} in every row used, so it explains nothing."
        texts = [level for level in levels if isinstance(level, str)]
        if self.syntax.is_column and not isinstance(self.inputs[name], pd.Categorical):
            numeric = [level for level in levels if _NUMERIC_TEXT.fullmatch(str(level))]
            if texts and 2 * len(numeric) > len(levels):
                odd = [text for text in texts if text not in numeric]
                quoted = name if name.isidentifier() else f"`{name}`"
                yield (
                    f"Column {name!r} holds text that looks numeric, such as {numeric[0]!r}"
                    f"{f' beside {listing(odd, 3)}' if odd else ''}, and becomes a factor with "
                    f"{len(levels)} levels. Convert it to numbers, or write C({quoted}) if a "
                    "factor is meant."
                )
        spellings = defaultdict(list)
        for text in texts:
            spellings[folded(text)].append(text)
        alike = [group for group in spellings.values() if len(group) > 1]
        if alike:
            shown = "; ".join(" and ".join(map(_distinctly(group), group)) for group in alike[:3])
            yield (
                f"Some levels of {name!r} differ only in case, spaces or Unicode form, and count "
                f"as different: {shown}. If they are the same, give them one spelling."
            )


def _distinctly(texts: list[str]) -> Callable[[object], str]:
    """Escapes tell apart the texts that would look the same."""
    forms = {unicodedata.normalize("NFKC", text) for text in texts}
    return ascii if len(forms) < len(texts) else repr
