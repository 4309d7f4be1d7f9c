"""Guesses at what went wrong with a name, or with the reading of a file."""

import unicodedata
from collections.abc import Collection, Sequence
from difflib import get_close_matches

from robstat._util import listing


def folded(text: str) -> str:
    """The text without case, spaces, invisible marks or differences of Unicode form."""
    if text.isascii():
        return "".join(text.lower().split())
    characters = "".join(unicodedata.normalize("NFKC", text).casefold().split())
    return "".join(char for char in characters if unicodedata.category(char) != "Cf")


def separator_hint(line: str | bytes, separators: str = ";\t") -> str | None:
    """The cure, if the text looks like a whole line of a file."""
    found = [mark for mark in separators if isinstance(line, str) and mark in line]
    if not found:
        return None
    return f"The file seems not to have been split into columns: read it with sep={found[0]!r}."


def absent_column(argument: str, absent: Sequence[str], columns: Collection[str]) -> ValueError:
    """The error for columns that a table lacks, with the likeliest cure."""
    return ValueError(
        f"{argument} is missing the column{'s' * (len(absent) > 1)} {listing(absent)}. "
        f"{_cure(absent, columns)}"
    )


def _cure(absent: Sequence[str], columns: Collection[str]) -> str:
    wanted = folded(absent[0])
    by_folded = {folded(column): column for column in columns}
    if wanted in by_folded:
        return f"Did you mean {_shown(by_folded[wanted])}? {_RENAME}"
    for column in columns:
        hint = separator_hint(column, ";\t|," if len(columns) == 1 else ";\t")
        if hint and wanted in folded(column):
            return hint
    present = f"Its columns are {listing(columns, 30)}."
    if any(column.startswith(("Unnamed: 1", "sep=")) for column in columns):
        return f"{present} If lines stand above the names in the file, read it with skiprows."
    close = get_close_matches(wanted, by_folded, n=1, cutoff=0.75)
    return f"Did you mean {_shown(by_folded[close[0]])}? {present}" if close else present


_RENAME = "Rename the column, or use its exact name."


def _shown(column: str) -> str:
    return repr(column) + " (in a formula, between backticks)" * (not column.isidentifier())
