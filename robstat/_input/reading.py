"""From the arguments of an estimator to its `Dataset`."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from robstat._input import containers
from robstat._input.containers import as_matrix, as_vector, find_missing, row_name
from robstat._input.dataset import Dataset, SizeError, Source
from robstat._input.faults import Faults
from robstat._input.labels import as_labels
from robstat._util import LIMIT, Data, Flags, Floats, check_flag, omits_missing, require, warn
from robstat.exceptions import InputWarning

_MEANING = {
    "weights": "They are frequencies: 2 is the row twice, and 0 is no row.",
    "precision_weights": "They are inverse variances, and 0 is no row.",
    "trials": "They count the attempts of which y counts the successes.",
}

_LABELS = "clusters", "absorb"


@cache
def formulas() -> Any:
    """The formula package, once its libraries are known to be there."""
    require("pandas", "formula", "A formula")
    require("formulaic", "formula", "A formula")
    from robstat._input import formula

    return formula


class _RowOptions:
    """The weights, offset and labels that were given, and the rows that they leave in use."""

    def __init__(
        self,
        given: Mapping[str, Data],
        paired: Mapping[str, Data],
        lengths: dict[str, int],
        omit: bool,
        faults: Faults,
    ) -> None:
        self.n_rows, self.omit, self.faults = next(iter(lengths.values())), omit, faults
        self.labels = {name: as_labels(given[name], name) for name in _LABELS if name in given}
        self.numbers = {
            name: per_row(values, name, self.n_rows)
            for name, values in given.items()
            if name not in _LABELS
        }
        lengths = lengths | {name: len(values) for name, values in self.numbers.items()}
        lengths |= {name: len(labels) for name, labels in self.labels.items()}
        self.index = containers.check_paired(lengths, {**paired, **given})

    def usable_rows(self) -> Flags:
        """Those of positive weight, and with nothing missing here."""
        used = np.ones(self.n_rows, bool)
        for name, values in self.numbers.items():
            if name in _MEANING:
                if (values < 0).any():
                    row = int(np.argmax(values < 0))
                    raise ValueError(
                        f"{name} must not be negative, but {row_name(row, self.index)} has "
                        f"{values[row]:g}. {_MEANING[name]}"
                    )
                used &= values != 0
        for name, values in self.numbers.items():
            used = self.complete(values, name, None, used)
        for name, labels in self.labels.items():
            if not self.omit:
                self.faults.add(used & (labels.codes < 0), partial(labels.missing_error, name))
            used &= labels.codes >= 0
        return used

    def complete(
        self, values: Floats, label: str, names: containers.Names | None, used: Flags
    ) -> Flags:
        """The rows in use, less those where these values are missing."""
        missing = find_missing(values, label, names, self.omit, used, self.index, self.faults)
        return used if missing is None else used & ~missing


def refuse_column_name(values: Data, name: str) -> None:
    """Without a formula, there is no table to look the name up in."""
    if isinstance(values, str):
        raise TypeError(
            f"{name}={values!r} names a column, which works only after a formula. Pass its values."
        )


def per_row(values: Data, name: str, n_rows: int) -> Floats:
    """A copy of an option that has a number for each row. One number may serve them all."""
    refuse_column_name(values, name)
    if np.isscalar(values):
        values = np.full(n_rows, values)
    return np.array(as_vector(values, name))


def _response_label(name: str) -> str:
    return "y" if name == "y" else f"The response y, {name!r},"


def _read_response(y: Data, label: str, labelled: bool) -> tuple[Floats, tuple[Any, ...] | None]:
    """Numbers or, if that is allowed and they are not, the codes of labels and the labels."""
    order = getattr(getattr(y, "dtype", None), "categories", None)
    if not labelled:
        return as_vector(y, label), None
    if order is None:
        with suppress(ValueError):
            return as_vector(y, label), None
    labels = as_labels(y, label)
    found = labels.levels.tolist()
    outcomes = order.tolist() if order is not None and hasattr(order, "tolist") else found
    return np.array([*map(outcomes.index, found), np.nan])[labels.codes], tuple(outcomes)


def _from_arrays(
    X: Data,
    y: Data,
    intercept: bool,
    omit: bool,
    given: Mapping[str, Data],
    faults: Faults,
    labelled: bool,
) -> tuple[Dataset, _RowOptions, Flags]:
    for option, values in given.items():
        refuse_column_name(values, option)
    name = containers.series_name(y) or "y"
    response, outcomes = _read_response(y, _response_label(name), labelled)
    matrix, names = (np.empty((len(response), 0)), None) if X is None else as_matrix(X, "X")
    options = _RowOptions(
        given, {"X": X, "y": y}, {"X": len(matrix), "y": len(response)}, omit, faults
    )
    source = Source(len(matrix), options.index, name, named=names is not None, outcomes=outcomes)
    if names is None:  # Named columns were copied as they were stacked.
        matrix, names = np.array(matrix, order="C"), containers.default_names(matrix.shape[1])
    used = options.complete(matrix, "X", names, options.usable_rows())
    data = Dataset(matrix, response.copy(), np.arange(len(matrix)), names, intercept, source)
    return data, options, used


def _from_formula(
    text: str,
    frame: Data,
    intercept: bool,
    omit: bool,
    given: Mapping[str, Data],
    faults: Faults,
    labelled: bool,
) -> tuple[Dataset, _RowOptions, Flags]:
    formula_package = formulas()
    by_name = {option: name for option, name in given.items() if isinstance(name, str)}
    table = formula_package.Table(
        frame,
        "the data",
        lambda names: [*formula_package.columns_named_by(text, names), *by_name.values()],
    )
    read = {key: table.option(key, name, key not in _LABELS) for key, name in by_name.items()}
    given = {**given, **read}
    options = _RowOptions(
        given, {"the data": table.indexed}, {"the data": table.n_rows}, omit, faults
    )
    roles = {name: option for option, name in by_name.items() if option != "clusters"}
    model = formula_package.ModelFrame.of(
        text,
        table,
        intercept,
        omit,
        options.usable_rows(),
        roles,
        faults,
        "absorb" in given,
        labelled,
    )
    formula, used, everything = model.formula, model.used, slice(None)
    _require_rows(used)
    matrix, offset = formula.matrix(everything, table.n_rows), formula.offset(everything)
    used = options.complete(matrix, "the data", formula.names, used)
    if offset is not None:
        used = options.complete(offset, "The offset", None, used)
    source = Source(
        table.n_rows,
        table.index,
        model.response,
        named=True,
        offset_column=by_name.get("offset"),
        precision_column=by_name.get("precision_weights"),
        absorb_column=by_name.get("absorb"),
        outcomes=model.outcomes,
    )
    rows = np.arange(table.n_rows)
    data = Dataset(
        matrix,
        model.y,
        rows,
        formula.names,
        formula.intercept,
        source,
        offset=offset,
        formula=formula,
    )
    return data, options, used


def _require_rows(used: Flags) -> None:
    if not np.count_nonzero(used):
        cause = ": each has a missing value or a weight of 0" if len(used) else ""
        raise SizeError(f"The data has no rows that can be used{cause}.")


def precision_unit(precision: Floats) -> float:
    """The root of a typical precision weight."""
    return float(np.median(np.sqrt(precision)))


def _with_options(data: Dataset, options: _RowOptions, used: Flags) -> Dataset:
    offset, precision = options.numbers.get("offset"), options.numbers.get("precision_weights")
    unit = 1.0
    if precision is not None:
        roots = np.sqrt(precision[used])
        unit = precision_unit(precision[used])
        if roots.max() / LIMIT**0.5 > roots.min():
            raise ValueError(
                f"precision_weights span more than a factor of {LIMIT:g}. Drop the extreme rows."
            )
    clusters, absorb = options.labels.get("clusters"), options.labels.get("absorb")
    absorbed = None if absorb is None else absorb.levels
    return replace(
        data,
        intercept=data.intercept and absorb is None,
        source=replace(
            data.source, offset_given=offset is not None, precision_unit=unit, absorbed=absorbed
        ),
        weights=options.numbers.get("weights"),
        precision=precision,
        offset=data.offset
        if offset is None
        else offset + (0 if data.offset is None else data.offset),
        clusters=None if clusters is None else clusters.codes,
        levels=None if absorb is None else absorb.codes,
        trials=options.numbers.get("trials"),
        leverage_weights=options.numbers.get("leverage_weights"),
    )


def read_dataset(
    X: Data,
    y: Data,
    intercept: bool = True,
    weights: Data = None,
    nan_policy: str = "raise",
    offset: Data = None,
    precision_weights: Data = None,
    clusters: Data = None,
    absorb: Data = None,
    *,
    faults: Faults | None = None,
    further: Mapping[str, Data] | None = None,
    labelled: bool = False,
) -> Dataset:
    """Check and copy arrays, frames, or a formula and its data.

    ``further`` holds the options by row of a generalized linear model, whose response may be
    ``labelled``. `fit_groups` reads all the rows with these options, and then passes an estimator
    each group's `Dataset` as X.
    """
    if isinstance(X, Dataset):
        return X
    omit, intercept = omits_missing(nan_policy), check_flag("intercept", intercept)
    by_row = {
        "weights": weights,
        "precision_weights": precision_weights,
        "offset": offset,
        "clusters": clusters,
        "absorb": absorb,
        **(further or {}),
    }
    given = {name: values for name, values in by_row.items() if values is not None}
    read = _from_formula if isinstance(X, str) else _from_arrays
    data, options, used = read(X, y, intercept, omit, given, faults or Faults(), labelled)
    used = options.complete(data.y, _response_label(data.source.response), None, used)
    _require_rows(used)
    data = _with_options(data, options, used) if given else data
    return data if np.count_nonzero(used) == len(used) else data.take(used)


def read_variables(X: Data, weights: Data = None, nan_policy: str = "raise") -> Dataset:
    """Columns with no response among them. The data set has one of zeros."""
    if isinstance(X, str):
        raise TypeError(f"X must be an array or a data frame of the variables; got {X!r}.")
    data = read_dataset(X, np.zeros(len(as_matrix(X, "X")[0])), True, weights, nan_policy)
    warn_of_small_weights(data)
    return data


def warn_of_small_weights(data: Dataset, n_rows: int | None = None) -> None:
    """Inverse variances that are passed as frequencies make the sample far too small.

    ``n_rows`` counts the rows that the data stands for, if it is a weighted sample of them.
    """
    n_rows = n_rows or data.n_rows
    if data.n < n_rows / 3:
        message = (
            f"The weights of {n_rows} rows sum to {data.n:.4g}. Weights are frequencies, so "
            "that is the sample size, and the fit may not resist outliers. For inverse variances, "
            "such as 1/sd², use precision_weights."
        )
        warn(InputWarning(message))
