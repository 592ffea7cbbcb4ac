"""The morning's page and the case file: what they say, and how they look in Chromium.

Screenshots and PDFs go to each test's ``tmp_path``.
"""

import base64
import json
import re
import shutil

import numpy as np
import openpyxl
import pandas as pd
import pytest

import robustdask as rd
from robustdask.views.pages.drawing import Drawing
from tests import panels
from tests.commands import invoke
from tests.release.record_formats import ARCHIVE, SETS
from tests.views import two_mornings as bank
from tests.views.planted import visible_text

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
NOISE = (
    r"\b(nan|NaN|NaT|None(?!\.)|inf)\b|\.\d*(0{6}|9{6})|"
    r"\b1 (\w+ )?(account|alert|event|day|update|change|transaction)s\b"
)


@pytest.fixture(scope="module")
def worked(tmp_path_factory):
    return bank.worked(tmp_path_factory.mktemp("mornings"))


@pytest.fixture
def own(worked, tmp_path):
    """A copy that a test may change."""
    return shutil.copytree(worked.parent, tmp_path / "own") / worked.name


def sections(file):
    """The text under each heading of a page, by the heading's id, and that above them all as "top"."""
    top, *parts = re.split(r'<h2 id="(\w+)">', file.read_text(encoding="utf-8"))
    markup = {"top": top} | dict(zip(parts[::2], parts[1::2], strict=True))
    texts = {name: visible_text(re.sub(r"(</t[dh]>)", r"\1 ", one)) for name, one in markup.items()}
    assert not re.search(NOISE, " ".join(texts.values()))
    return texts


@pytest.fixture
def page(tmp_path):
    return lambda run, **options: sections(rd.report(run, tmp_path / "page.html", overwrite=True, **options))


@pytest.fixture
def case(tmp_path):
    return lambda run, alert, **options: sections(
        rd.case_file(run, alert, tmp_path / "case.html", overwrite=True, **options)
    )


def accounts_in(text):
    return {
        one
        for one in (bank.MARKUP, bank.FORMULA, bank.CHINESE, bank.MISTAKE, bank.QUIET)
        if f" {one}" in text
    }


@pytest.mark.slow
def test_the_morning_has_what_is_new_revised_and_withdrawn_and_ends_with_diagnostics(worked, page):
    today = page(worked, since=bank.SECOND)
    assert list(today) == ["top", "new", "revised", "withdrawn", "money", "feed", "alerts", "diagnostics"]
    assert "1 new 1 revised 1 withdrawn 1 still open from before" in today["top"]
    listed = [accounts_in(today[name]) for name in ("new", "revised", "withdrawn")]
    assert listed == [{bank.CHINESE}, {bank.FORMULA}, {bank.MISTAKE}]
    assert "pass through" in today["revised"] and "The pattern was large credit" in today["revised"]
    assert accounts_in(today["alerts"]) == {bank.CHINESE, bank.FORMULA}
    assert "► 2024-03-05 -19,500.20" in today["alerts"] and bank.MEMO in today["alerts"]
    assert "covers 1 update" in today["feed"] and "2 days old" in today["feed"]


def test_a_longer_span_lists_each_alert_once_and_never_adds_currencies(worked, page):
    both = page(worked, since=bank.FIRST)
    assert accounts_in(both["new"]) == {bank.MARKUP, bank.FORMULA, bank.CHINESE}
    assert (accounts_in(both["revised"]), accounts_in(both["withdrawn"])) == (set(), {bank.MISTAKE})
    assert "EUR all 2 15,001.00 0.00 15,001.00 9,000.70" in both["money"] and "CNY all 1" in both["money"]
    assert both["new"].index(bank.MARKUP) > max(map(both["new"].index, (bank.FORMULA, bank.CHINESE)))
    assert (
        "were fitted" not in both["top"] and "were fitted" in page(worked, since=bank.FIT_ENDS, top=0)["top"]
    )


def test_a_day_that_the_run_has_not_reached_does_not_pass_for_a_quiet_one(worked, page):
    text = page(worked, since="2024-03-06")["top"]
    assert "has not reached 2024-03-06" in text and "No update" in text and "No warning" not in text


def test_top_limits_the_alerts_shown_but_not_the_counts(worked, page):
    few, none = (page(worked, since=bank.FIRST, top=top) for top in (1, 0))
    assert len(accounts_in(few["new"])) == 1 and "Left off this page: 2 of 3 new alerts" in few["new"]
    assert "The first 1 of 3 alerts" in few["alerts"] and few["money"] == none["money"]
    assert "3 new" in none["top"] and not accounts_in(" ".join(none.values()))


@pytest.mark.slow
def test_an_undo_withdraws_and_a_warning_on_the_feed_is_shown(own, page):
    rd.undo(own)
    undone = page(own, since=bank.SECOND)
    assert bank.CHINESE in accounts_in(undone["withdrawn"]) and "No update" in undone["top"]
    rows = bank.ledger(corrected=False).set_index("date").loc[bank.FIRST].reset_index()
    late = rows.assign(date=pd.Timestamp("2024-03-05"))[["account", "date", "balance"]]
    with pytest.warns(rd.FeedWarning) as raised:
        rd.update(own, late.assign(account=late["account"].replace(bank.MISTAKE, "7")))
    today = page(own, since=bank.SECOND)
    assert "covers 1 update" in today["feed"]
    assert f"{len(raised)} warnings" in today["top"] and all(
        str(one.message) in today["feed"] for one in raised
    )


@pytest.mark.slow
def test_a_morning_shows_every_alert_unless_top_is_given(tmp_path):
    values = panels.noisy(14, 130)
    values[:, -1] += 80
    run = rd.detect(panels.dataset(values[:, :-1]), top=3, out=tmp_path / "run")
    raised = rd.update(run, panels.dataset(values).isel(day=[-1])).alerts.query("action == 'raised'")
    file, day = tmp_path / "page.html", f"{raised['raised'].iloc[0]:%Y-%m-%d}"
    for flags, cards in (([], 14), (["--top", 12], 12)):
        invoke("report", run.path, file, "--since", day, "--overwrite", *flags)
        assert file.read_text(encoding="utf-8").count("<article") == cards
    assert "No transactions are kept" in sections(file)["alerts"]
    assert "not a date" in invoke("report", run.path, tmp_path / "x.html", "--since", "May", code=1).stderr


@pytest.mark.slow
def test_the_full_report_opens_with_events_and_ends_with_diagnostics(worked, page):
    full = page(worked)
    assert list(full) == ["top", "events", "time", "diagnostics"]
    assert "emptying" in full["time"] and "unclassified" not in " ".join(full.values())
    assert "Thresholds" in full["diagnostics"] and "rd.detect(" in full["diagnostics"]


def test_a_case_file_has_one_alerts_evidence_history_and_settings(worked, case):
    alert = bank.alert_of(worked, bank.MARKUP)
    text = case(worked, alert)
    assert accounts_in(" ".join(text.values())) == {bank.MARKUP} and alert in text["top"]
    assert "A debit of 6,000.30" in text["top"] and bank.BRANCH in text["top"]
    assert "32 transactions" in text["transactions"] and "second.csv, line 2" in text["transactions"]
    assert re.search(f"raised ● open .* reviewed ✔ confirmed .*{re.escape(bank.NOTE)}", text["history"])
    assert "false_alarm_rate = 0.1" in text["settings"] and "threshold is 3.56" in text["settings"]
    assert case(worked, bank.MARKUP, day=bank.FIRST)["history"] == text["history"]
    assert "was withdrawn" in case(worked, bank.alert_of(worked, bank.MISTAKE))["top"]


def test_a_note_is_credited_only_to_its_author(own, case):
    alert = bank.alert_of(own, bank.MARKUP)
    rd.review(own, alert, verdict="dismissed", by="Bob")
    history = case(own, alert)["history"]
    assert history.count(bank.NOTE) == 1 and history.index(bank.NOTE) < history.index("By Bob")


def test_a_case_file_keeps_the_settings_that_raised_it_when_the_run_changes(own, case, page):
    alert = bank.alert_of(own, bank.CHINESE)
    rd.detect(own.parent / "bank.zarr", "har", out=own, overwrite=True)
    settings = case(own, alert)["settings"]
    assert "has been refitted" in settings and "Method monitor" in settings
    assert "threshold is 3.56" in settings and f"to {bank.FIT_ENDS}" in settings
    assert "emptying" in page(own, since=bank.SECOND)["new"]


def test_alerts_are_reported_when_the_balances_are_damaged(own, case, page):
    shutil.rmtree(own.parent / "bank.zarr" / "balance")
    assert "Not all could be read" in page(own, since=bank.SECOND)["alerts"]
    assert "Not all could be read" in case(own, bank.alert_of(own, bank.CHINESE))["top"]


def test_the_case_file_command_names_what_is_unknown(worked, run, tmp_path):
    file, event = tmp_path / "case.html", run.events.iloc[0]
    for arguments, message in [
        ((worked, "AL-1"), 'no alert "AL-1"'),
        ((run.path, "AL-1"), "--day"),
        ((run.path, event["series"], "--day", "2022-01-01"), f'some on "{event["day"]:%Y-%m-%d}"'),
        ((run.path, "nobody", "--day", "2022-01-01"), 'account "nobody"'),
    ]:
        assert message in invoke("case-file", *arguments, file, code=1).stderr and not file.exists()
    invoke("case-file", worked, bank.alert_of(worked, bank.CHINESE), file)
    assert "already exists" in invoke("case-file", worked, "AL-1", file, code=1).stderr
    with pytest.raises(rd.InputError, match="one alert"):
        rd.case_file(worked, rd.alerts(worked), tmp_path / "other.html")


@pytest.mark.parametrize("method", ["har", "adaptive", "nhar", "com"])
@pytest.mark.slow
def test_the_first_releases_runs_have_a_morning_and_case_files(method, tmp_path, page, case):
    shutil.unpack_archive(SETS / "1" / ARCHIVE, tmp_path)
    run = rd.open_run(tmp_path / f"{method}.zarr")
    text = page(run, since="2023-05-15")
    assert "no alert log" in text["top"] and "Account 7: level shift down" in text["alerts"]
    assert "Account 007" not in text["alerts"]
    text = case(run, "007", day="2023-05-01")
    assert "spike up" in text["top"] and f"Method {method}" in text["settings"]
    if method == "adaptive":
        assert f"{run.events['usual_high'][0]:,.2f} " in page(run, top=1)["events"]


def test_runs_in_memory_and_with_nothing_to_show(quiet_run, empty_run, page):
    assert "0 new events" in page(quiet_run, since="2022-01-01")["top"]
    assert "No account was analysed" in page(empty_run, since="2022-01-01")["top"]


def test_a_drawing_puts_values_where_its_axis_says_and_leaves_gaps():
    days = pd.date_range("2024-01-01", periods=5, unit="s").to_numpy()
    values = np.array([0, 1000, np.nan, 2000, 2000.0])
    drawing = Drawing("", days, [values], 500, shows_counts=True)
    drawing.add_steps("balance", "", values)
    y, x = (
        {text: f"{y:g}" for y, text in drawing.y_ticks},
        np.linspace(drawing.left, drawing.right, 6).round(1),
    )
    assert (
        drawing.shapes[0].path
        == f"M{x[0]:g} {y['0']}H{x[1]:g}V{y['1,000']}H{x[2]:g}M{x[3]:g} {y['2,000']}H{x[5]:g}"
    )
    assert [text for _, text in drawing.x_ticks] == [f"{day} Jan" for day in range(1, 6)]


@pytest.mark.parametrize("kind", ["morning", "full", "case"])
def test_a_page_shows_text_as_typed_fits_a_laptop_and_loads_nothing(browser, worked, tmp_path, kind):
    file = tmp_path / "page.html"
    if kind == "case":
        rd.case_file(worked, bank.alert_of(worked, bank.MARKUP), file)
    else:
        rd.report(worked, file, since=bank.FIRST if kind == "morning" else None)
    browser.get("about:blank")
    for log in ("browser", "performance"):
        browser.get_log(log)
    screen = {"width": 1366, "height": 768, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
    browser.get(file.as_uri())

    text = browser.find_element("css selector", "body").text
    for typed in (bank.MARKUP, bank.MEMO, bank.BRANCH, *[bank.NOTE, bank.REVIEWER] * (kind != "full")):
        assert typed in text
    assert not browser.find_elements("css selector", "script, i, u, .id b, img[src=x]")
    assert browser.execute_script("return document.documentElement.scrollWidth") <= screen["width"]
    assert browser.execute_script("return [...document.images].every(one => one.naturalWidth > 0)")
    assert browser.find_element("css selector", "figure path.balance").size["width"] > 300
    for link in browser.find_elements("css selector", "td.account a"):
        card = browser.find_element("css selector", link.get_dom_attribute("href"))
        assert f"Account {link.text}:" in card.text

    codes = "[...document.querySelectorAll('td bdi, td.account .id')]"
    lines = f"return {codes}.map(one => one.getClientRects().length)"
    assert set(browser.execute_script(lines)) == (set() if kind == "case" else {1})

    papers = []
    for media, theme in (("screen", "light"), ("screen", "dark"), ("print", "dark")):
        features = [{"name": "prefers-color-scheme", "value": theme}]
        browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": media, "features": features})
        papers.append(browser.execute_script("return getComputedStyle(document.body).backgroundColor"))
        browser.save_screenshot(tmp_path / f"{media}-{theme}.png")
    assert papers[0] == papers[2] == "rgb(255, 255, 255)" != papers[1]
    (tmp_path / "page.pdf").write_bytes(base64.b64decode(browser.print_page()))
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {})

    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    asked = {
        one["params"]["request"]["url"] for one in events if one["method"] == "Network.requestWillBeSent"
    }
    assert {url for url in asked if not url.startswith("data:")} == {file.as_uri()}
    assert browser.get_log("browser") == []


def test_alerts_export_with_real_dates_and_amounts_and_text_as_text(worked, tmp_path):
    for suffix in ("xlsx", "csv"):
        printed = invoke("alerts", worked, "--events", tmp_path / f"alerts.{suffix}").stdout
    names, *rows = openpyxl.load_workbook(tmp_path / "alerts.xlsx").active.iter_rows()
    cells = {row[1].value: dict(zip((one.value for one in names), row, strict=True)) for row in rows}
    assert set(cells) == {bank.MARKUP, bank.FORMULA, bank.CHINESE, bank.MISTAKE}
    assert {cell.data_type for row in rows for cell in row} <= {"s", "n", "d", "b"}
    confirmed = {name: cell.value for name, cell in cells[bank.MARKUP].items()}
    assert (confirmed["day"], confirmed["effect"]) == (pd.Timestamp(bank.FIRST), -6000.30)
    assert (confirmed["note"], confirmed["branch"]) == (bank.NOTE, bank.BRANCH)
    assert cells[bank.MARKUP]["reviewed_at"].is_date
    table = pd.read_csv(tmp_path / "alerts.csv", dtype=str).set_index("series")
    assert table.loc[bank.MARKUP, ["note", "effect"]].tolist() == [f"'{bank.NOTE}", "-6000.3"]
    assert f"'{bank.FORMULA}" in table.index
    assert rd.alerts(worked).set_index("series").loc[bank.MARKUP, "change"] == -6000.30
    assert not re.search(NOISE, printed) and "large debit" in printed


@pytest.mark.slow
def test_alerts_that_return_to_the_queue_come_first_among_the_revised(own, page):
    rd.review(own, bank.alert_of(own, bank.CHINESE), verdict="dismissed", by="analyst")
    rd.snooze(own, bank.FORMULA, until=bank.SECOND, by="analyst")
    last = rd.open_balances(own.parent / "bank.zarr")["balance"][:, -1:].compute()
    drained = last - 60_000 * (last["series"] == bank.CHINESE) - 1
    rd.update(own, drained.assign_coords(day=last["day"] + np.timedelta64(1, "D")).rename("balance"))
    today = page(own, since="2024-03-06")
    assert re.search("Reopened, since it has grown .* Its snooze has ended", today["revised"])
    assert "0 new 2 revised" in today["top"] and "1 revised alert grew by" in today["money"]


@pytest.mark.slow
def test_a_day_of_the_whole_bank_and_a_daily_cap_are_reported(tmp_path, page, case):
    values = np.full((19, 101), 5000.0) + 100 * (np.arange(101) // 30)
    values[:15, -1], values[15:, -1] = 0, [40_000, 90_000, 200_000, 500_000]
    balances = panels.dataset(values)
    run = rd.detect(balances.isel(day=slice(100)), "monitor", daily_cap=1, out=tmp_path / "run")
    with pytest.warns(rd.FeedWarning):
        raised = rd.update(run, balances.isel(day=[100])).alerts
    today = page(run, since=raised["raised"][0])
    assert "15 of 19 open accounts moved alike" in today["feed"] and "held back 3 further" in today["feed"]
    assert "The whole bank: common day" in today["alerts"] and "(whole bank)" in page(run)["events"]
    assert "The whole bank: common day" in case(run, raised[raised["series"] == ""])["top"]
