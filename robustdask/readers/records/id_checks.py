"""Read account ids as text, exactly as written, and notice when they may not be what the user means."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from robustdask.errors import InputError
from robustdask.phrases import quoted
from robustdask.readers.cells import strings, vocabulary
from robustdask.readers.ingest_report import Concern, ReadWarning, Report
from robustdask.readers.layouts.layout import Layout, Shape
from robustdask.readers.layouts.plan import Plan
from robustdask.readers.options import ReadOptions
from robustdask.readers.tables import decoding
from robustdask.readers.tables.table import Batch, Table


def ids_of(batch: Batch, plan: Plan) -> pa.Array:
    """Each row's account, as text."""
    table, roles = plan.layout.table, plan.layout.roles
    if plan.margins.sections:
        starts, accounts = zip(*plan.margins.sections, strict=True)
        return pa.array(accounts, pa.string()).take(np.searchsorted(starts, batch.lines, "right") - 1)
    if "id" not in roles:
        return pa.repeat(plan.options.single_account or table.stem, len(batch.lines))
    return as_ids(batch.columns[roles["id"]], table, roles["id"])


def as_ids(cells: pa.Array, table: Table, column: int) -> pa.Array:
    """A column of accounts as text."""
    if pa.types.is_floating(cells.type):  # pandas turns whole numbers into floats at the first gap.
        try:  # The casts refuse a fraction, and a number too long for a float to hold exactly.
            cells = cells.cast(pa.int64()).cast(cells.type).cast(pa.int64())
        except pa.ArrowInvalid:
            raise InputError(
                f"{table.name}: the account column {table.label(column)} holds floating-point numbers, which "
                "may have lost digits. Store the ids as text."
            ) from None
    return strings.trim(strings.as_text(cells))


def encoding_warning(ids: pa.Array, lines: np.ndarray, table: Table, assumed: str) -> ReadWarning | None:
    """A warning if an id depends on an assumed encoding. One that looks wrong is an error."""
    non_ascii_ids = ids.filter(pc.invert(pc.string_is_ascii(ids))).unique().to_pylist()
    for text in non_ascii_ids:
        if doubt := decoding.encoding_doubt(text, assumed):
            place = table.place(lines[pc.index(ids, text).as_py()])
            raise InputError(f"{place}: the account {quoted(text)} {doubt}.")
    if not non_ascii_ids:
        return None
    text = f"The account {quoted(non_ascii_ids[0])} was read as {assumed}. If that is wrong, give --encoding."
    return ReadWarning.of(Concern.ENCODING, text)


def check_not_row_numbers(layout: Layout, options: ReadOptions) -> None:
    """Check a table that has as many ids as rows. A column that is just called "id" may only number them."""
    if options.id is not None or "id" not in layout.roles or layout.shape is Shape.DAYS_ACROSS:
        return
    table, column = layout.table, layout.roles["id"]
    if vocabulary.name_rank(table.names[column], "id") != 0 and len(set(layout.first_dates)) > 1:
        raise InputError(
            f"{table.name}: no two rows share a value in column {table.label(column)}, so it may number the "
            "rows and not the accounts. Name the account's column with --id, or give --no-id."
        )


def warn_of_lookalikes(ids: pa.Array, report: Report) -> None:
    """Warn of ids that differ only by a no-break space or a composed accent, and so are two accounts."""
    if pc.all(pc.string_is_ascii(ids)).as_py():
        return
    normalized = pd.Index(pc.utf8_normalize(ids, "NFKD").to_pandas())
    for duplicate in np.flatnonzero(normalized.duplicated())[:1]:
        first = int(np.argmax(normalized == normalized[duplicate]))
        report.warn(
            Concern.IDS,
            f"The ids {ids[first].as_py()!a} and {ids[duplicate].as_py()!a} look alike, and were kept apart.",
        )
