"""Faulty files are noticed before they are stored, and real ones pass."""

import shutil

import pandas as pd
import pytest

import robustdask as rd
from tests.commands import invoke
from tests.mornings import ACCOUNTS, as_panel, date, file_of, files_in, level, morning

pytestmark = pytest.mark.filterwarnings("error::robustdask.FeedWarning")

GOOD = file_of(0, a1=3000)
FAULTS = {
    "absent_accounts": [GOOD[:2], GOOD[:9]],
    "new_accounts": [pd.concat([GOOD, GOOD.assign(account="x" + GOOD["account"])])],
    "lookalike_ids": [
        GOOD.assign(account=GOOD["account"].str.upper()),
        GOOD.replace({"account": {"a7": "a007"}}),
    ],
    "wrong_unit": [
        GOOD.assign(balance=GOOD["balance"] * factor) for factor in (100, 0.01, [1000] * 4 + [1] * 8)
    ],
    "zeroed_balances": [GOOD.assign(balance=0.0)],
    "turned_signs": [GOOD.assign(balance=-GOOD["balance"])],
    "repeated_balances": [file_of(-1).assign(date=date(0))],
    "nothing_new": [file_of(-1)],
    "ledger_gap": [
        pd.DataFrame({"account": ["a1"], "date": date(0), "amount": 10.0, "balance": level(-1) + 260}),
        pd.DataFrame({"account": ["a1"], "date": date(1), "amount": 10.0}),
    ],
}


@pytest.mark.parametrize(("kind", "rows"), [(kind, one) for kind, files in FAULTS.items() for one in files])
def test_a_fault_is_refused_when_strict_and_otherwise_warned_of(run, kind, rows):
    before = files_in(run.parent)
    with pytest.raises(rd.InputError, match="nothing was changed") as refusal:
        rd.update(run, rows, strict=True)
    assert files_in(run.parent) == before
    with pytest.warns(rd.FeedWarning):
        result = rd.update(run, rows)
    assert result.warnings[0].kind == kind and str(result.warnings[0]) in str(refusal.value)
    assert str(result.warnings[0]) in repr(result) and result.to_dict()["warnings"][0]["kind"] == kind


@pytest.mark.parametrize(
    "rows",
    [
        GOOD[1:],
        file_of(2),
        file_of(0, a1=-level(0), a2=-2 * level(0), a3=10**7),
        pd.concat([GOOD, GOOD[:2].assign(account=["new", "A1"])]),
        pd.DataFrame({"account": ["a1"], "date": date(0), "amount": 10.0, "balance": level(-1) + 10}),
    ],
)
def test_what_happens_to_a_few_accounts_is_no_fault_of_the_feed(run, rows):
    assert rd.update(run, rows, strict=True).appended.new_days


def test_a_repeated_command_passes_and_the_same_file_under_todays_name_does_not(run, tmp_path):
    for name in ("monday.csv", "tuesday.csv"):
        GOOD.to_csv(tmp_path / name, index=False)
    for _ in range(2):
        invoke("update", run, tmp_path / "monday.csv", "--strict")
    assert "earlier file again" in invoke("update", run, tmp_path / "tuesday.csv", "--strict", code=1).stderr


def test_a_fault_that_was_let_in_does_not_excuse_the_next(run):
    with pytest.warns(rd.FeedWarning):
        rd.update(run, GOOD[:2])
    with pytest.raises(rd.InputError, match="absent"):
        rd.update(run, file_of(1)[:2], strict=True)


@pytest.mark.slow
def test_weekends_with_fewer_rows_and_no_moves_pass_if_they_are_the_habit(template, tmp_path):
    def extract(day):
        friday = day - max(date(day).weekday() - 4, 0)
        return file_of(friday).assign(date=date(day))[: len(ACCOUNTS) if day == friday else 4]

    history = pd.concat([extract(day) for day in range(-40, 4)])
    run = rd.detect(history, "jumps", out=tmp_path / "run")
    assert all(rd.update(run, as_panel(extract(day)), strict=True).scored_days for day in range(4, 8))


@pytest.mark.slow
def test_a_ledger_that_is_cut_short_is_noticed(template, tmp_path):
    def ledger(day):
        return pd.DataFrame({"account": [f"a{row}" for row in range(30)], "date": date(day), "amount": 1.5})

    run = rd.detect(pd.concat(map(ledger, range(-40, 0))), "jumps", out=tmp_path / "run")
    rd.update(run, ledger(0)[:20], strict=True)
    with pytest.raises(rd.InputError, match="rows for 2 accounts, where at least 30"):
        rd.update(run, ledger(1)[:2], strict=True)


@pytest.mark.slow
def test_a_ledger_without_balances_is_judged_by_its_amounts(template, tmp_path):
    def ledger(day, factor=1):
        amounts = [factor * (100.0 + row + 40 * (day % 7)) * (-1) ** (day % 7) for row in range(20)]
        return pd.DataFrame(
            {"account": [f"a{row}" for row in range(20)], "date": date(day), "amount": amounts}
        )

    run = rd.detect(
        pd.concat(map(ledger, range(-7, 0))).sample(frac=1, random_state=0), "jumps", out=tmp_path / "run"
    )
    for rows, message in [
        (ledger(0, 100), "far larger"),
        (ledger(0, 0.01), "far smaller"),
        (ledger(3, -1).assign(date=date(0)), "swapped"),
        (ledger(-1).assign(date=date(0)), "same amounts as in the last file"),
        (
            pd.DataFrame(
                {
                    "account": ["a1", "a2", "a3"],
                    "date": date(0),
                    "balance": run.dataset["balance"].sel(series=["a1", "a2", "a3"])[:, -1],
                }
            ),
            "absent",
        ),
    ]:
        with pytest.raises(rd.InputError, match=message):
            rd.update(run, rows, strict=True)
    assert rd.update(run, ledger(0), strict=True).scored_days == 1


@pytest.mark.slow
def test_a_late_file_is_checked_like_any_other(run):
    morning(run, 1)
    with pytest.raises(rd.InputError, match="absent"):
        rd.update(run, GOOD[:2], strict=True)
    assert rd.update(run, GOOD, strict=True).appended.replaced_values == len(ACCOUNTS)
    assert rd.update(run, file_of(0, a2=1)[2:3], strict=True, replace=True).appended.replaced_values == 1


@pytest.mark.slow
def test_a_run_copied_without_its_store_says_where_it_appends(run, tmp_path):
    for day, place in enumerate([tmp_path / "elsewhere/run", run.with_name("beside")]):
        morning(run, 2 * day)
        copy = shutil.copytree(run, place)
        with pytest.raises(rd.InputError, match="without its balances"):
            rd.update(copy, file_of(2 * day + 1), strict=True)
        with pytest.warns(rd.FeedWarning, match=f"original store at {run.parent / 'bank'}"):
            morning(copy, 2 * day + 1)


def test_a_copy_and_its_original_never_undo_each_others_updates(run):
    morning(run, 0)
    copy = shutil.copytree(run, run.with_name("trial"))
    morning(run, 1)
    with pytest.raises(rd.InputError, match="Nothing was taken back"):
        rd.undo(copy)
    with pytest.warns(rd.FeedWarning, match="original store"):
        rd.refit(copy)
    morning(copy, 2)
    with pytest.raises(rd.InputError, match="through another run"):
        rd.undo(run)


@pytest.mark.parametrize("form", ["balances", "ledger", "amounts"])
def test_real_days_pass_one_at_a_time(real_data, tmp_path, form):
    """These span a month's end. ``python -m benchmarks.feed`` gives every day of the data."""
    from benchmarks import feed

    warnings, days = feed.replay(real_data, form, tmp_path, "1997-07-26", "1997-08-06")
    assert (warnings, days >= 10) == ([], True)
