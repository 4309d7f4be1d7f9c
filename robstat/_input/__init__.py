"""The user's data in, one checked `Dataset` out."""

from robstat._input.containers import (
    Names,
    as_floats,
    as_matrix,
    as_vector,
    check_paired,
    common_index,
    default_names,
    dense,
    find_missing,
    finite_rows,
    index_of,
    is_finite,
    is_frame,
    is_missing,
    is_pandas,
    named_columns,
    own_rows,
    row_name,
    series_name,
    take_rows,
)
from robstat._input.dataset import Dataset, Dropped, SizeError, Source
from robstat._input.faults import Faults
from robstat._input.groups import READING_OPTIONS, Groups, read_groups
from robstat._input.labels import Labels, as_labels, list_rows, match_levels, row_labels, row_texts
from robstat._input.new_rows import read_new_rows
from robstat._input.reading import (
    formulas,
    per_row,
    precision_unit,
    read_dataset,
    read_variables,
    warn_of_small_weights,
)
