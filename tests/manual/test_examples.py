"""Each page's python and sh blocks run top to bottom, in one folder and one Python namespace.

The folder starts with only the CSV files that the page links to.

A block that cannot run here has ``<!-- not run: the reason -->`` on the line above. Output goes in text
blocks, which are not compared. To try one page: ``pytest tests/manual -k daily.md -s``.
"""

from pathlib import Path

import matplotlib
import pytest
from matplotlib import pyplot

from tests.manual import shell
from tests.manual.pages import blocks, copy_linked_data, every_page

LANGUAGES = {"python", "sh", "text", "csv", "json", "math", "mermaid", "toml", "yaml"}


@pytest.fixture(autouse=True)
def _empty_folder_and_no_screen(tmp_path, monkeypatch):
    (tmp_path / "reader").mkdir()
    monkeypatch.chdir(tmp_path / "reader")
    matplotlib.use("agg")
    yield
    pyplot.close("all")


def run_examples(page):
    copy_linked_data(page)
    namespace = {"__name__": "__main__"}
    for block in blocks(page):
        where = f"{page.name}, the block at line {block.line}"
        assert block.language in LANGUAGES, f"{where}: mark it as python, sh or text"
        if block.language == "python":
            # The padding gives a traceback the page's own lines.
            code = compile("\n" * block.line + block.code, str(page), "exec")
            if block.runs:
                exec(code, namespace)
        elif block.runs:
            assert shell.run(block.code) == 0, f"{where} failed:\n{block.code}"


@pytest.mark.slow
@pytest.mark.usefixtures("short_training")
@every_page
def test_the_examples_run(page):
    run_examples(page)


def written(tmp_path, text):
    (tmp_path / "page.md").write_text(text)
    return tmp_path / "page.md"


def test_blocks_share_a_folder_and_a_namespace_and_keep_the_shells_meaning(tmp_path):
    text = """
```python
word = "robustdask"
```
```sh
flag=--version; mkdir sub; cd sub
robustdask "$flag" | cut -d, -f1 >name
robustdask info missing 2>error || echo $? >status
```
<!-- not run: it would fail -->
```sh
false
```
```python
from pathlib import Path
Path("same").write_text(str(Path("sub/name").read_text().strip() == word))
```
"""
    run_examples(written(tmp_path, text))
    assert Path("same").read_text() == "True" and Path("sub/status").read_text() == "1\n"
    assert "missing" in Path("sub/error").read_text()


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("```sh\nrobustdask info missing | cat\ntrue\n```", AssertionError),
        ("<!-- not run: -->\n```sh\nfalse\n```", AssertionError),
        ("```console\n$ true\n```", AssertionError),
        ("```python\nunknown\n```", NameError),
        ("<!-- not run: a reason -->\n```python\n(\n```", SyntaxError),
    ],
    ids=["command", "no reason", "language", "python", "syntax"],
)
def test_a_broken_example_fails(tmp_path, text, error):
    with pytest.raises(error):
        run_examples(written(tmp_path, text))
