"""The compiled loops against plain Python, NumPy and pandas."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from robustdask.readers.cells import strings
from robustdask.readers.kernels import placing
from robustdask.readers.kernels.texts import hash_texts, parse_decimals
from robustdask.readers.records.numbering import Numbering
from robustdask.readers.spill import Spill, close_dtype


@settings(max_examples=50)
@given(
    st.lists(
        st.lists(st.text("a7é", max_size=3) | st.text("ab", min_size=7, max_size=18), max_size=40), max_size=6
    )
)
def test_texts_are_numbered_by_first_appearance(batches):
    numbering, expected = Numbering(), {}
    for batch in batches:
        codes = numbering.codes(pa.array(["not in the slice", *batch])[1:])
        assert codes.tolist() == [expected.setdefault(text, len(expected)) for text in batch]
    assert numbering.texts().to_pylist() == [*expected]


@pytest.mark.slow
@pytest.mark.parametrize("pattern", ["{:07}", "{:07} and the same end", "the same start {:07}"])
def test_texts_with_the_same_hash_stay_apart(pattern):
    texts = pa.array(map(pattern.format, np.random.default_rng(0).choice(10**7, 300_000, False).tolist()))
    hashes = np.empty(len(texts), np.int32)
    hash_texts(*strings.buffers(texts), hashes)
    assert len(np.unique(hashes)) < len(texts)
    np.testing.assert_array_equal(Numbering().codes(texts), np.arange(len(texts)))


@settings(max_examples=300)
@given(st.from_regex(r"-?[0-9]{0,9}[.]?[0-9]{0,9}", fullmatch=True) | st.text("-.,+ e/:019", max_size=5))
def test_decimals_are_parsed_as_python_does_or_declined(text):
    is_plain = not text or (re.fullmatch(r"-?\d*\.?\d*", text) and 0 < sum(map(str.isdigit, text)) <= 15)
    for mark, spelled in ((".", text), (",", text.translate(str.maketrans(".,", ",.")))):
        values = np.empty(2)
        assert parse_decimals(*strings.buffers(pa.array([spelled, "7"])), ord(mark), values) == bool(is_plain)
        if is_plain:
            assert values.tobytes() == np.array([float(text or "nan"), 7]).tobytes()


def test_the_spill_returns_each_range_of_accounts_in_order(tmp_path):
    found = np.zeros(5000, close_dtype())
    found["account"], found["location"] = np.random.default_rng(0).integers(70, 700, 5000), np.arange(5000)
    spill = Spill(tmp_path / "spill")
    for part in np.array_split(found, 7):
        spill.append(part)
    for accounts in (range(128), range(128, 192), range(192, 700)):
        read = np.concatenate([part for part, _ in spill.read(accounts)])
        expected = found[np.isin(found["account"], accounts)]
        np.testing.assert_array_equal(
            read[np.argsort(read["account"], kind="stable")], np.sort(expected, order=["account", "location"])
        )


@settings(max_examples=200)
@given(
    st.lists(st.sampled_from([None, np.nan, 0.0, 1.0, 2.0]), min_size=1, max_size=8),
    st.booleans(),
    st.booleans(),
)
def test_filling_is_pandas_forward_fill(cells, to_end, padding):
    rows = pd.Series({day: cell for day, cell in enumerate(cells) if cell is not None}, dtype=float)
    expected = (
        rows.reindex(range(len(cells)), method="ffill") if len(rows) else pd.Series(np.nan, range(len(cells)))
    )
    if not to_end:
        expected[expected.index > max(rows.index, default=0)] = np.nan
    if padding and (rows != 0).any():
        first, last = rows.index[rows != 0][[0, -1]]
        expected[(expected.index < first) | ((expected.index > last) & (last < rows.index[-1]))] = np.nan
    values = np.array([[-1.0 if cell is None else cell for cell in cells]])
    seen = np.where(values == -1, placing.NO_ROW, np.where(np.isnan(values), placing.BLANK, placing.GIVEN))
    carry = placing.CARRY_TO_END if to_end else placing.CARRY_TO_LAST_ROW
    placing.carry_balances(values, seen.astype(np.uint8), carry, False, padding)
    np.testing.assert_array_equal(values[0], expected)
