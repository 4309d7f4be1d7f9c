"""The user's data and statistic: taking rows from the one, and calling the other."""

import sys
import time
from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from robstat._input import as_floats, check_paired, is_missing, is_pandas, own_rows, take_rows
from robstat._parallel import raise_if_cancelled, slices
from robstat._util import Data, Floats, Indices, check_flag, is_instance
from robstat.plans import Clusters, MOutOfN, Plan, Stratified

# A task holds about this many values at once, and at most this many resamples.
_TASK_VALUES = 2**18
_TASK_RESAMPLES = 50

# A vectorized statistic gets about this many values at once, which stay in the cache. With a whole
# task's values, the allocator would also return the memory after each task, and fault it in again.
_CALL_VALUES = 2**16

# Threads only fight over the GIL unless a call is this slow, or has this many rows. A vectorized
# statistic gets many resamples in a call, and needs a tenth of the rows.
_SLOW_CALL_SECONDS = 2e-3
_MANY_ROWS = 10_000


def task_size(values_each: int) -> int:
    """The resamples in one task. It depends on the data alone, and so do the seeded results."""
    return max(1, min(_TASK_RESAMPLES, _TASK_VALUES // max(values_each, 1)))


def _is_single(dtype: Any) -> bool:
    return getattr(dtype, "kind", "") == "f" and getattr(dtype, "itemsize", 8) < 8


def _double(dtype: Any) -> Any:
    """The float64 type of the same family, which for pandas' own types keeps the missing values."""
    if isinstance(dtype, np.dtype):
        return np.float64
    return "float64[pyarrow]" if "pyarrow" in str(dtype) else "Float64"


def _own_sample(data: Data) -> Any:
    """A copy in double precision, since the jackknife multiplies rounding errors by n."""
    sample = own_rows(data, "data")
    if is_pandas(sample) and sample.ndim == 2:
        single = {
            name: _double(dtype) for name, dtype in sample.dtypes.items() if _is_single(dtype)
        }
        return sample.astype(single) if single else sample
    if is_instance(sample, "polars", "DataFrame", "Series"):
        polars = sys.modules["polars"]
        if isinstance(sample, polars.Series):
            return sample.cast(polars.Float64) if sample.dtype.is_float() else sample
        return sample.cast(
            {name: polars.Float64 for name, kind in sample.schema.items() if kind.is_float()}
        )
    dtype = sample.dtype
    if getattr(dtype, "names", None):
        fields = [(name, dtype[name]) for name in dtype.names]
        return sample.astype(
            [(name, np.float64 if _is_single(kind) else kind) for name, kind in fields]
        )
    if dtype.kind == "O" and all(isinstance(entry, np.floating) for entry in np.ravel(sample)):
        return sample.astype(np.float64)
    if dtype.kind == "O" and isinstance(sample, np.ndarray):
        missing = [is_missing(entry) for entry in sample.flat]
        if any(missing) and not any(isinstance(entry, str) for entry in sample.flat):
            return as_floats(sample, "data")  # As NaN, which statistics understand.
    return sample.astype(_double(dtype)) if _is_single(dtype) else sample


@dataclass(frozen=True, eq=False)
class Samples:
    """Private copies of one or more samples, each an array or a data frame."""

    parts: tuple[Any, ...]
    paired: bool
    as_tuple: bool

    @classmethod
    def of(cls, data: Data, paired: bool = False) -> "Samples":
        """Check and copy the ``data`` argument."""
        as_tuple = isinstance(data, tuple) and not all(map(np.isscalar, data))
        given = data if as_tuple else (data,)
        parts = tuple(_own_sample(part) for part in given)
        if min(map(len, parts)) < 2:
            raise ValueError(
                f"Each sample in data needs at least 2 rows; got {min(map(len, parts))}."
            )
        if check_flag("paired", paired):
            named = {f"paired sample {k}": part for k, part in enumerate(parts)}
            check_paired({name: len(part) for name, part in named.items()}, named)
        return cls(parts, paired or len(parts) == 1, as_tuple)

    @property
    def sizes(self) -> list[int]:
        """The number of rows in each set that is resampled on its own."""
        return [len(part) for part in (self.parts[:1] if self.paired else self.parts)]

    @property
    def n_values(self) -> int:
        """The size of the data."""
        return sum(int(np.prod(part.shape)) for part in self.parts)

    def check(self, plan: Plan) -> None:
        """Require that the plan suits these samples."""
        if not self.paired and isinstance(plan, Stratified | Clusters | MOutOfN):
            raise ValueError(
                f"A {type(plan).__name__} plan describes one set of rows. Pass one sample, or "
                "several with paired=True."
            )
        for part in self.parts:
            plan._check(len(part))
            plan._check_index(part)

    def copy(self) -> "Samples":
        """A copy that the user's function is free to change."""
        return replace(self, parts=deepcopy(self.parts))

    def _each(self, rows: Sequence[Indices]) -> list[tuple[Any, Indices]]:
        return [(part, rows[0 if self.paired else k]) for k, part in enumerate(self.parts)]

    def take(self, rows: Sequence[Indices]) -> "Samples":
        """One resample, from the rows of each independent set."""
        return replace(self, parts=tuple(take_rows(*pair) for pair in self._each(rows)))

    def stack(self, rows: Sequence[Indices]) -> list[Any]:
        """Many resamples at once, as SciPy lays them out: resamples, then rows, come last."""
        return [_rows_last(part).take(drawn, axis=-1) for part, drawn in self._each(rows)]


def _rows_last(part: Any) -> np.ndarray[Any, Any]:
    values: np.ndarray[Any, Any] = np.asanyarray(part)  # A masked array keeps its mask.
    return np.moveaxis(values, 0, -1)


@dataclass(frozen=True, eq=False)
class Statistic:
    """A user's function, whose values are checked and flattened."""

    function: Callable[..., Any]
    vectorized: bool
    name: str = "statistic"
    shape: tuple[int, ...] | None = None
    index: Any = None  # The labels of its values, if it returns a pandas series.
    call_seconds: float = 0.0  # How long it took on the data.

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise TypeError(f"{self.name} must be a function of the data; got {self.function!r}.")
        check_flag("vectorized", self.vectorized)

    def seconds(self, samples: Samples, n_calls: int) -> float:
        """A cautious guess at the time that these calls spend without the GIL."""
        if self.call_seconds > _SLOW_CALL_SECONDS:
            return n_calls * self.call_seconds / 4
        is_large = sum(samples.sizes) * (10 if self.vectorized else 1) >= _MANY_ROWS
        return n_calls * samples.n_values * 1e-9 if is_large else 0.0

    def raw(self, samples: Samples, **keywords: Any) -> Any:
        """The value as the function returns it."""
        raise_if_cancelled()
        if self.vectorized:
            return self.function(*map(_rows_last, samples.parts), axis=-1, **keywords)
        return self.function(*samples.parts, **keywords)

    def _numbers(self, value: Any, shape: tuple[int, ...] | None) -> Floats:
        if value is None:
            raise TypeError(f"{self.name} returned None; it must return one or more numbers.")
        if self.index is not None and is_pandas(value) and value.index.is_unique:
            # A resample can reorder the labels of a count or a group mean, or lose one.
            known = not value.index.equals(self.index) and value.index.isin(self.index).all()
            value = value.reindex(self.index) if known else value
        values = as_floats(value, f"The value of {self.name}")
        if shape is not None and values.shape != shape:
            hint = " With vectorized=True it must reduce along `axis`." * self.vectorized
            raise ValueError(
                f"{self.name} returned shape {values.shape} for resampled data, where {shape} was "
                f"expected.{hint}"
            )
        return values

    def __call__(self, samples: Samples, **keywords: Any) -> Floats:
        """The value for one set of samples."""
        return self._numbers(self.raw(samples, **keywords), self.shape).flatten()

    def on_rows(self, samples: Samples, rows: Sequence[Indices | list[Indices]]) -> Floats:
        """One row of values for each resample; ``rows`` has an entry for each independent set."""
        matrices = [drawn for drawn in rows if isinstance(drawn, np.ndarray)]
        if not self.vectorized or len(matrices) < len(rows):
            return np.array([self(samples.take(drawn)) for drawn in zip(*rows, strict=True)])
        calls = slices(len(matrices[0]), _CALL_VALUES // max(samples.n_values, 1))
        return np.concatenate(
            [self._on_stack(samples, [drawn[some] for drawn in matrices]) for some in calls]
        )

    def _on_stack(self, samples: Samples, rows: Sequence[Indices]) -> Floats:
        count = len(rows[0])
        value = self.function(*samples.stack(rows), axis=-1)
        return self._numbers(value, (*(self.shape or ()), count)).reshape(-1, count).T.copy()

    def first_call(self, samples: Samples, **keywords: Any) -> tuple["Statistic", "Estimate"]:
        """The value on the data itself, and the statistic that insists on its shape."""
        own, start = samples.copy(), time.perf_counter()
        value = self.raw(own, **keywords)
        seconds = time.perf_counter() - start
        values = self._numbers(value, self.shape).copy()
        if values.size == 0 or not np.isfinite(values).all():
            raise ValueError(
                f"{self.name} must be finite on the data itself, but is {values}. Check the data "
                "for missing values (NaN) and infinity."
            )
        labelled = is_pandas(value) and values.ndim == 1
        names = tuple(map(str, value.index)) if labelled else None
        # An unnamed index of integers holds row numbers, as after nlargest, and no labels.
        row_numbers = labelled and value.index.name is None and value.index.dtype.kind in "iu"
        index = value.index if labelled and value.index.is_unique and not row_numbers else None
        return replace(self, shape=values.shape, index=index, call_seconds=seconds), Estimate(
            values, names
        )


@dataclass(frozen=True, eq=False)
class Estimate:
    """The value of a statistic on the data, and the names of its entries if it has any.

    An entry is NaN only for a dropped coefficient, and resampling then goes without it.
    """

    values: Floats
    given_names: tuple[str, ...] | None = None

    @property
    def names(self) -> tuple[str, ...]:
        """One label for each entry."""
        if self.values.ndim == 0:
            return ("statistic",)
        return self.given_names or tuple(str(list(i)) for i in np.ndindex(self.values.shape))

    @property
    def flat(self) -> Floats:
        """The entries that have a value."""
        return self.values[~np.isnan(self.values)]

    def shaped(self, flat: Floats) -> Any:
        """Values for those entries, along the last axis, in the statistic's own shape."""
        if flat.shape[-1] < self.values.size:
            flat, known = np.full((*flat.shape[:-1], self.values.size), np.nan), flat
            flat[..., ~np.isnan(self.values)] = known
        values = flat.reshape(flat.shape[:-1] + self.values.shape)
        return float(values) if values.ndim == 0 else values
