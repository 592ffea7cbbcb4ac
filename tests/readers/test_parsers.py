import datetime as dt

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from robustdask.readers.cells import date_columns, dates, numbers

NEGATIVES = ("-{}", "({})", "{}-", "\u2212{}", "{} DR", "- {}")
CURRENCIES = ("{}", "${}", "{} €", "EUR {}", "{}\u00a0Kč", "R$ {}", "{} kr.")
STYLES = [(".", mark) for mark in ("", ",", " ", "'", "\u2019")] + [
    (",", mark) for mark in ("", ".", "\u202f")
]
EPOCH = dt.date(1970, 1, 1)


def parsed(texts, decimal):
    return numbers.parse(pa.array(texts, pa.string()), lambda: decimal).tolist()


@pytest.mark.slow
@settings(max_examples=60)
@given(
    st.lists(st.integers(-(10**14), 10**14), min_size=1, max_size=20),
    st.sampled_from(STYLES),
    st.sampled_from(NEGATIVES),
    st.sampled_from(CURRENCIES),
)
def test_numbers_round_trip(cents, style, negative, currency):
    decimal, thousands = style

    def spelled(value):
        whole, part = divmod(abs(value), 100)
        text = currency.format(f"{whole:,}".replace(",", thousands) + f"{decimal}{part:02}")
        return negative.format(text) if value < 0 else text

    texts = [spelled(value) for value in cents]
    assert parsed(texts, decimal) == [value / 100 for value in cents]
    counts, _ = numbers.decimal_mark_evidence(pa.array(texts))
    assert counts == {mark: len(texts) * (mark == decimal) for mark in ".,"}


@settings(max_examples=40)
@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=20))
def test_floats_keep_every_bit_on_both_paths(values):
    texts = [repr(value) for value in values]
    assert parsed(texts, ".") == values
    assert parsed([*texts, "$1"], ".")[:-1] == values
    assert parsed([text.replace(".", ",") for text in texts], ",") == values


@pytest.mark.slow
@settings(max_examples=40)
@given(st.lists(st.text("0123456789.,-+() eE'€dcrs", max_size=7), max_size=30), st.sampled_from(".,"))
def test_a_cell_means_the_same_whatever_its_neighbours(texts, decimal):
    alone = [parsed([text], decimal)[0] for text in texts]
    np.testing.assert_array_equal(np.abs(parsed([*texts, "x"], decimal)[:-1]), np.abs(alone))


@pytest.mark.parametrize(
    ("text", "decimal", "value"),
    [
        ("12,-", ",", 12),
        ("12,34,567.5", ".", 1234567.5),
        ("$-5", ".", -5),
        ("$(5.10)", ".", -5.1),
        ("5,00 S", ",", -5),
        ("5.00 Cr.", ".", 5),
        ("\uff11\uff12.5", ".", 12.5),
    ],
)
def test_rarer_spellings(text, decimal, value):
    assert parsed([text], decimal) == [value]


@pytest.mark.parametrize(
    "text", ["1,23", "1,2345.6", "0,123", "1.2.3", "5k", "1.2M", "5%", "(-5)", "--5", "12²", "inf"]
)
def test_what_is_nearly_a_number_is_refused(text):
    assert parsed([text], ".") == [np.inf]


PATTERNS = {
    "%Y-%m-%d": "iso",
    "%Y/%m/%d": "iso",
    "%Y%m%d": "iso",
    "%Y-%m-%dT23:30:00-05:00": "iso",
    "%Y-%m-%d 00:00:01.25": "iso",
    "%Y%m%d093000": "iso",
    "%d/%m/%Y": "dmy",
    "%d.%m.%y": "dmy",
    "%d%m%Y": "dmy",
    "%m/%d/%Y 11:59 PM": "mdy",
    "%m-%d-%y": "mdy",
    "%y%m%d": "ymd",
    "%d %b %Y": "named",
    "%d-%b-%y": "named",
    "%A, %B %d, %Y": "named",
}


@settings(max_examples=100)
@given(
    st.lists(st.dates(dt.date(1969, 1, 1), dt.date(2068, 12, 31)), min_size=1), st.sampled_from([*PATTERNS])
)
def test_dates_round_trip(found, pattern):
    cells = pa.array([day.strftime(pattern) for day in found])
    expected = [(day - EPOCH).days for day in found]
    assert date_columns.parse(cells, PATTERNS[pattern], is_user_format=False).day.tolist() == expected
    assert date_columns.parse(cells, pattern, is_user_format=True).day.tolist() == expected


@settings(max_examples=150)
@given(
    st.dates(dt.date(1990, 1, 1), dt.date(2040, 1, 1)),
    st.integers(1, 40),
    st.sampled_from([1, 1, 7, 30]),
    st.sampled_from([pattern for pattern, form in PATTERNS.items() if form in ("dmy", "mdy", "ymd")]),
)
def test_the_true_order_is_never_ruled_out(start, count, step, pattern):
    texts = [(start + dt.timedelta(step * number)).strftime(pattern) for number in range(count)]
    orders = dates.possible_orders(texts)
    assert PATTERNS[pattern] in orders
    if step == 1 and count > 31:
        assert len(orders) == 1


@pytest.mark.parametrize(
    "text",
    [
        "5. März 2024",
        "5 mars 2024",
        "5 de marzo de 2024",
        "05MAR2024",
        "March 5th, 2024",
        "45356",
        "1709640000",
    ],
)
def test_other_ways_to_write_one_day(text):
    assert [dates.iso_text(day) for day in dates.interpret(text).days.values()] == ["2024-03-05"]


@pytest.mark.parametrize(
    "text", ["31/02/2023", "2023-02-29", "2023-13-01", "0223-01-01", "9999-12-31", "5 Foo 2024"]
)
def test_impossible_dates_have_no_meaning(text):
    assert not dates.is_date(text)


def test_a_mistyped_day_does_not_turn_the_years_into_days():
    assert dates.possible_orders(["26/02/23", "27/02/23", "28/02/23", "31/02/23"]) == ["dmy"]
