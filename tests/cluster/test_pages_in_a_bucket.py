"""Reports, case files and workbooks in S3, against a moto server."""

import io

import pandas as pd
import pytest

import robustdask as rd
from tests.commands import invoke


def test_pages_and_workbooks_go_to_a_bucket_and_are_not_replaced_unasked(s3, bucket, history):
    run = rd.detect(history.isel(series=slice(8)), top=2, out=f"{bucket}/run")
    event = run.events.iloc[0]
    invoke("report", f"{bucket}/run", f"{bucket}/out/full.html", "--top", 1)
    assert str(rd.report(run, f"{bucket}/out/today.html", since=event["day"])) == f"{bucket}/out/today.html"
    rd.case_file(run, event, f"{bucket}/out/case.html")
    run.export(f"{bucket}/out/events.xlsx")
    for name in ("full", "today", "case"):
        page = s3.cat(f"{bucket}/out/{name}.html").decode()
        assert event["series"] in page and '<path class="balance"' in page and page.endswith("</html>")
    assert (
        pd.read_excel(io.BytesIO(s3.cat(f"{bucket}/out/events.xlsx")), engine="openpyxl")["day"][0]
        == event["day"]
    )
    with pytest.raises(rd.OutputExistsError):
        rd.case_file(run, event, f"{bucket}/out/case.html")
    assert len(s3.find(f"{bucket}/out")) == 4
