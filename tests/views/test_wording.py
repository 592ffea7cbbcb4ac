"""What people read: plurals, money, the paper's abbreviations, unknown ids, and ids in any script."""

import os
import re
import shutil
import subprocess

import matplotlib.pyplot as plt
import numpy as np
import pytest

import robustdask as rd
from robustdask.kernels.incidents import PATTERNS
from robustdask.methods.detectors.monitor.reasons import PATTERN_MEANINGS
from robustdask.phrases import align_columns, amount
from robustdask.views.wording import legible_text
from tests import panels
from tests.manual.pages import ROOT
from tests.views import planted


@pytest.mark.slow
def test_one_event_in_one_account_reads_right_and_has_no_noise(tmp_path):
    values = np.full(400, 121_900.1)
    values[300:] = 61_000.1
    assert values[300] - values[299] != -60_900
    run = rd.detect(panels.dataset(values), screen=False)
    assert run.events[["effect", "change"]].values.tolist() == [[-60_900, -60_900]]
    page = rd.report(run, tmp_path / "page.html").read_text(encoding="utf-8")
    for text in (repr(run), planted.visible_text(run._repr_html_()), planted.visible_text(page)):
        assert "1 account" in text or "1 analysed account" in text
        assert not re.search(r"\b1 (\w+ )?(account|event)s\b", text)


def test_the_papers_abbreviations_come_with_their_meanings(run):
    text = repr(run)
    assert "level shift (LSO)" in text and not re.search(r"(?<!\()\b(AO|LSO)\b", text)
    for name in run.summary().table:
        assert re.search(rf"{name} +[\d.%]+  \w+ \w+", text)


def test_the_glossary_has_each_pattern_as_the_pages_explain_it():
    glossary = (ROOT / "docs" / "reference" / "glossary.md").read_text(encoding="utf-8").lower()
    assert set(PATTERNS) <= set(PATTERN_MEANINGS)
    assert all(f"| `{name}` | {meaning} |" in glossary for name, meaning in PATTERN_MEANINGS.items())


def test_small_sums_show_and_noise_does_not():
    assert [amount(one) for one in (-1234.5, 0.00123, -3e-11, np.nan)] == [
        "-1,234.50",
        "+0.0012",
        "0.00",
        "n/a",
    ]


def test_wide_characters_line_up_and_unseen_ones_are_spelled_out():
    assert align_columns([["账户", "1"], ["abc", "20"]], right=[1]) == "账户   1\nabc   20"
    assert legible_text("a\0\N{RIGHT-TO-LEFT OVERRIDE}bc", 4) == "a\\x00\\u202eb…"


@pytest.mark.parametrize(
    "call",
    [
        lambda run, balances, ids: rd.subset(balances, ids=ids),
        lambda run, balances, ids: balances["balance"].robust.subset(ids=np.array(ids)),
        lambda run, balances, ids: rd.detect(balances, ids=ids),
        lambda run, balances, ids: rd.update(run, watch=ids),
        lambda run, balances, ids: rd.snooze(run, ids, until="2030-01-01"),
        lambda run, balances, ids: rd.review(run, ids, verdict="confirmed"),
        lambda run, balances, ids: rd.plot.account(run, ids[1]),
        lambda run, balances, ids: rd.plot.scores(run, ids[1]),
        lambda run, balances, ids: rd.plot.accounts(balances, ids),
        lambda run, balances, ids: rd.plot.covariance(rd.scatter(balances["balance"][3:9]), ids),
    ],
)
def test_an_unknown_id_is_named(run, tmp_path, call):
    own = shutil.copytree(run.path.parent, tmp_path / "own") / run.path.name
    with pytest.raises(rd.InputError, match='"nobody"'):
        call(own, planted.balances(), ["a4", "nobody"])


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
def test_a_chinese_id_is_drawn_in_a_font_that_has_it(caplog):
    if not (shutil.which("fc-list") and subprocess.check_output(["fc-list", ":lang=zh-cn"])):
        (pytest.fail if os.environ.get("ROBUSTDASK_REQUIRE_BROWSER") else pytest.skip)("No font has Chinese.")
    ids = ["账户", "银行", "a"]
    balances = panels.dataset(panels.noisy(3), ids)
    rd.plot.accounts(balances, ids)
    rd.plot.covariance(rd.scatter(balances["balance"]))
    for number in plt.get_fignums():
        plt.figure(number).canvas.draw()  # matplotlib warns of each character that it draws as a box.
    assert not caplog.records
