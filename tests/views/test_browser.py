"""The report in Chromium. Screenshots go to each test's ``tmp_path``."""

import json

import robustdask as rd
from tests.views import planted


def test_the_report_shows_ids_as_typed_and_loads_nothing(browser, awkward_run, tmp_path):
    address = rd.report(awkward_run, tmp_path / "report.html").as_uri()
    browser.get("about:blank")
    for log in ("browser", "performance"):
        browser.get_log(log)
    browser.get(address)
    browser.save_screenshot(tmp_path / "report.png")

    links = browser.find_elements("css selector", "a .id")
    assert {link.text for link in links} == {planted.MARKUP, planted.MATH}
    links[1].click()
    assert f"Account {links[1].text}:" in browser.find_element("css selector", ":target h3").text
    assert "not fraud" in browser.find_element("css selector", ".caution").text
    assert browser.execute_script("return [...document.images].map(one => one.naturalWidth > 0)") == [True]
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    asked = {
        one["params"]["request"]["url"] for one in events if one["method"] == "Network.requestWillBeSent"
    }
    assert {url for url in asked if not url.startswith("data:")} == {address}
    assert browser.get_log("browser") == []
