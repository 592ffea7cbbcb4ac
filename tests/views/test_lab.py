"""The explorer in JupyterLab, in Chromium at 1366 x 768. Screenshots go to each test's ``tmp_path``."""

import json
import urllib.error
import urllib.request
from urllib.parse import urlsplit

import pandas as pd
import pytest
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.ui import Select

import robustdask as rd
from tests.views import lab, planted
from tests.views.worked import MARKUP, MATH, MEMO, TUESDAY, alert_of

# In one go, so that the key comes before the search has found its row.
SEARCH_AND_DISMISS = """
const [box, text] = arguments;
box.value = text;
box.dispatchEvent(new Event("input"));
box.closest(".robustdask-explorer").dispatchEvent(new KeyboardEvent("keydown", { key: "d" }));
"""
NOTE = "=SUM(1) <img src=x onerror=window.ran=1> $n_1$"
PANELS = (
    ".rd-queue",
    ".rd-reason",
    ".rd-balance",
    ".rd-transactions",
    ".rd-record",
    ".rd-peers",
    ".rd-confirm",
)


@pytest.fixture(scope="module")
def server(browser, tmp_path_factory):
    with lab.started(browser, tmp_path_factory.mktemp("lab")) as started:
        yield started


@pytest.fixture
def page(server):
    """One notebook and kernel serve every test. Afterwards, nothing may have run, or left the server."""
    yield server
    browser = server.browser
    assert browser.execute_script("return window.ran") is None
    assert not browser.find_elements(
        "css selector", "mjx-container, .robustdask-explorer :is(img, script, i)"
    )
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    asked = [
        one["params"]["request"]["url"] for one in events if one["method"] == "Network.requestWillBeSent"
    ]
    hosts = {parts.netloc for parts in map(urlsplit, asked) if parts.scheme.startswith(("http", "ws"))}
    assert hosts <= {urlsplit(server.address).netloc}
    assert not [one["message"] for one in browser.get_log("browser") if "blob:" in one["message"]]


def listed(page):
    return page.texts(".rd-queue td.rd-cell-account")


def statuses(run):
    return rd.alerts(run).set_index("series")["status"].to_dict()


def test_the_server_listens_on_loopback_and_wants_its_token(server):
    [(host, _)] = server.listening
    assert host == "127.0.0.1" and len(server.token) >= 32
    with pytest.raises(urllib.error.HTTPError, match="403"):
        urllib.request.build_opener(urllib.request.ProxyHandler({})).open(f"{server.address}/api/contents")


def test_a_queue_is_worked_from_the_keyboard_and_outlives_the_kernel(page, worked_run):
    page.explore(worked_run, by="Ben")
    new = rd.alerts(worked_run, since=TUESDAY)["series"].tolist()
    assert listed(page) == new and f"Account {new[0]}:" in page.text(".rd-caption")

    page.press("n", NOTE, Keys.ENTER)
    assert page.text(".rd-note-shown") == f"Note: {NOTE}"
    page.press("cds")  # Faster than the kernel answers.
    assert [statuses(worked_run)[one] for one in new] == ["confirmed", "dismissed", "snoozed", "open", "open"]
    assert listed(page) == new[3:] and f"Account {new[3]}:" in page.text(".rd-caption")
    page.press("u")
    assert listed(page) == new[2:] and f"Account {new[2]}:" in page.text(".rd-caption")
    page.press("xjjx")
    assert page.text(".rd-marked") == "2 selected"
    page.press("d")
    assert listed(page) == [new[3]]

    rd.review(worked_run, alert_of(worked_run, new[3])["alert"], verdict="confirmed", by="Ana")
    page.press("n", "Typed in vain?", Keys.ENTER)
    assert "Ana has meanwhile reviewed" in page.text(".rd-message")
    assert "Nothing is new" in page.text(".rd-caption") and page.text(".rd-tab-open .rd-count") == "1"
    rd.review(worked_run, alert_of(worked_run, "a5")["alert"], verdict="dismissed", by="Ana")
    page.press("r")
    assert page.text(".rd-tab-open .rd-count") == "0"
    # JupyterLab has keys of its own, such as "d d" to delete a cell, and got none of these.
    assert len(page.texts(".jp-Notebook .jp-Cell")) == 1

    page.click(".rd-tab-all")
    assert listed(page)[0] != new[3]
    page.press("n")
    assert page.find(".rd-answer").get_attribute("value") != "Typed in vain?"
    page.press(Keys.ESCAPE)
    before = statuses(worked_run)
    page.browser.execute_script(SEARCH_AND_DISMISS, page.find(".rd-filter-search"), new[3])
    page.wait(lambda: listed(page) == [new[3]])
    page.settle()
    assert statuses(worked_run) == before
    page.press("n")
    assert page.find(".rd-answer").get_attribute("value") == "Typed in vain?"
    page.press(Keys.ESCAPE)
    page.restart_kernel()
    page.bring_into_view()
    page.type("o")
    page.wait(lambda: "nothing is recorded" in page.text(".rd-kernel-warning"))
    page.explore(worked_run)
    page.click(".rd-tab-all")
    shown = dict(zip(listed(page), page.texts(".rd-queue td.rd-cell-status"), strict=True))
    assert [shown[one] for one in new] == [
        "✓ confirmed",
        "✕ dismissed",
        "✕ dismissed",
        "✓ confirmed",
        "✕ dismissed",
    ]
    assert f"note by Ben {NOTE}" in page.text(".rd-record") and "confirmed by Ben" in page.text(".rd-record")


def test_the_queue_sorts_filters_and_finds_and_texts_stay_text(page, worked_run, tmp_path):
    table = rd.alerts(worked_run)
    page.explore(worked_run)
    page.click(".rd-tab-all")
    page.click("th.rd-cell-amount")
    assert listed(page) == table.sort_values("effect", key=abs, ascending=False)["series"].tolist()
    page.press("f")
    Select(page.find(".rd-filter-attribute")).select_by_visible_text("Segment")
    page.wait(lambda: "<i>firm</i>" in page.texts(".rd-filter-value option"))
    Select(page.find(".rd-filter-value")).select_by_visible_text("<i>firm</i>")
    page.wait(lambda: set(page.texts(".rd-queue td.rd-cell-attribute")) == {"<i>firm</i>"})
    page.press(Keys.ESCAPE, "e", Keys.HOME, f"{tmp_path}/", Keys.ENTER)
    assert set(pd.read_csv(tmp_path / "selection.csv")["alert"]) == set(
        table.query("segment != 'retail'")["alert"]
    )
    page.click(".rd-clear")

    for account in (MARKUP, MATH):
        page.press("/", account, Keys.ENTER)
        page.wait(lambda account=account: f"Account {account}: emptying" in page.text(".rd-caption"))
        assert listed(page) == [account] and page.texts(".rd-inside td")[-1] == MEMO
    rd.review(worked_run, alert_of(worked_run, MATH)["alert"], note="to \u202eNABI")
    page.press("r")
    assert page.text(".rd-note-shown") == "Note: to \\u202eNABI"
    page.press("/", "a12", Keys.ENTER)
    page.wait(lambda: "Account a12: no alerts" in page.text(".rd-caption"))


def test_the_balance_zooms_and_tells_each_day(page, worked_run):
    def days_in_view():
        ends = page.browser.execute_script("return arguments[0].layout.xaxis.range", chart)
        return (pd.Timestamp(ends[1]) - pd.Timestamp(ends[0])).days

    page.explore(worked_run)
    chart, told = page.find(".rd-balance"), set()
    for offset in range(0, 24, 6):
        ActionChains(page.browser, 0).move_to_element_with_offset(chart, offset, 0).pause(0.15).perform()
        told.add("carried forward" in page.text(".rd-balance .hoverlayer"))
    assert told == {True, False}
    drag = ActionChains(page.browser, 50).click_and_hold(chart).move_by_offset(50, 0).move_by_offset(50, 0)
    drag.release().perform()
    page.wait(lambda: days_in_view() < 20)
    page.press("z")
    assert days_in_view() > 100


def test_every_view_fits_the_screen_in_both_themes(page, worked_run, run, awkward_run, tmp_path):
    def look(name, *panels):
        page.browser.save_screenshot(tmp_path / f"{name}-{theme.lower()}.png")
        frame = page.box(".jp-WindowedPanel-outer")
        for panel in panels:
            box = page.box(panel)
            assert frame["top"] <= box["top"] <= box["bottom"] - 20 <= frame["bottom"] - 20, panel
            assert box["right"] <= frame["right"], panel

    colours = set()
    for theme in ("Light", "Dark"):
        page.explore(worked_run)
        page.set_theme(f"JupyterLab {theme}")
        look("queue", *PANELS)
        colours.add(
            page.browser.execute_script("return arguments[0].layout.font.color", page.find(".rd-balance"))
        )
        page.press("f?")
        look("filters-and-keys", ".rd-filters", ".rd-keys")
        page.press("?b")
        look("bank", ".rd-tiles", ".rd-daily", ".rd-of-patterns", ".rd-of-crowded", ".rd-of-warnings")
        assert "50%" in page.text(".rd-of-patterns") and MARKUP in page.text(".rd-of-warnings")
        page.explore(run.path)
        page.click(".rd-scores")
        look("events", ".rd-queue", ".rd-balance", ".rd-peers")
        assert listed(page) == run.events["series"].tolist() and "threshold" in page.text(".rd-of-balance")
    assert len(colours) == 2

    page.run(f"rd.open_run({str(awkward_run.path)!r})")
    summary = page.wait(lambda: page.text(".robustdask-summary"))
    assert planted.MATH in summary and planted.MARKUP in summary
