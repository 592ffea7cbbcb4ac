import pytest

import robustdask as rd
from robustdask.errors import InputError


@pytest.fixture
def write(tmp_path):
    """Write a file from text, in which " / " ends a line, or from bytes."""

    def write(content, name="data.csv", encoding="utf-8"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, str):
            content = (content.replace(" / ", "\n") + "\n").encode(encoding)
        path.write_bytes(content)
        return path

    return write


@pytest.fixture
def balances(write):
    """Ingest a source or a file's text, and give each account's balances with None for NaN."""

    def balances(source, **options):
        is_content = isinstance(source, bytes) or (isinstance(source, str) and " / " in source)
        dataset = rd.ingest(write(source) if is_content else source, **options)
        balances.report = " ".join(dataset.attrs["report"].split())
        balances.first_day = str(dataset["day"].values[0])[:10]
        rows = dataset["balance"].values.tolist()
        ids = dataset["series"].values.tolist()
        return {one: [x if x == x else None for x in row] for one, row in zip(ids, rows, strict=True)}

    return balances


@pytest.fixture
def refusal(balances):
    """The message with which a source is refused."""

    def refusal(source, **options):
        with pytest.raises(InputError) as caught:
            balances(source, **options)
        return str(caught.value)

    return refusal


@pytest.fixture
def small_blocks(monkeypatch):
    """Cut text into blocks of a few rows, so that small files take the paths of large ones."""
    monkeypatch.setattr("robustdask.readers.tables.delimited.FIRST_BLOCK_BYTES", 50)
    monkeypatch.setattr("robustdask.readers.tables.delimited.BLOCK_BYTES", 200)
