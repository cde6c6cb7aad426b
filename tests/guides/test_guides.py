"""The README, the guides and the notebook show what their commands really print.

`python -m tests.guides.refresh` rewrites them, and the picture of the page, from the real output.
"""

import copy
import json
import os
import re
import shlex
from pathlib import Path

import pytest

from tests.conftest import ROOT
from tests.downloads.conftest import only_loopback, pauses, server  # noqa: F401
from tests.guides import notebook
from tests.guides.pictures import photograph
from tests.guides.reader import BLOCK, commands, follow, quote
from tests.guides.scenes import DAYS, SCENES

REFRESH = bool(os.environ.get("NOWCAST_REFRESH_MANUAL"))
# scheduling.md is for other programs than nowcast, and tests/store/test_other_systems.py reads it.
PAGES = [
    ROOT / "README.md",
    *sorted(set(ROOT.glob("docs/guides/*.md")) - {ROOT / "docs/guides/scheduling.md"}),
]
STALE = "run `python -m tests.guides.refresh`, and read the sentences beside what changes"


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    (folder := tmp_path / "own_files").mkdir()  # `init --from` names its draft after the folder
    monkeypatch.chdir(folder)


@pytest.mark.slow
@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.stem)
def test_the_page_can_be_followed(path, request):
    if path.name in SCENES:
        SCENES[path.name](request)
    page = path.read_text("utf-8")
    real = follow(page, DAYS.get(path.name, ()))
    assert str(Path.cwd().parent) not in real
    written = re.findall(r"`(out/[^`<\s]+)`", page)
    assert [name for name in written if not Path(name).exists()] == []
    if REFRESH:
        path.write_text(real, "utf-8")
        if path.name == "daily-job.md":
            (ROOT / "docs" / "page.png").write_bytes(photograph(Path("out/gdp/report.html").resolve()))
    else:
        assert page == real, STALE


@pytest.mark.slow
def test_the_notebook_holds_its_output(monkeypatch):
    path = ROOT / "examples" / "nowcast_from_dataframes.ipynb"
    monkeypatch.chdir(path.parent)
    files, stored = set(path.parent.iterdir()), json.loads(path.read_text("utf-8"))
    scenario = notebook.execute(real := copy.deepcopy(stored))["scenario"]
    assert scenario.nowcasts["mean"].iloc[1] < scenario.baseline["mean"].iloc[1]
    assert set(path.parent.iterdir()) == files and str(ROOT) not in json.dumps(real)
    if REFRESH:
        path.write_text(json.dumps(real, indent=1, ensure_ascii=False) + "\n", "utf-8")
    else:
        assert notebook.tables(stored) == notebook.tables(real), STALE


def test_the_readme_shows_the_demo():
    blocks = BLOCK.findall((ROOT / "README.md").read_text("utf-8"))
    shown = {shlex.join(words) for language, body in blocks if language == "sh" for words in commands(body)}
    demo = re.findall(r"-m (nowcast .*)", (ROOT / "Makefile").read_text("utf-8"))
    assert demo and {line.replace("configs/", "desk/") for line in demo} <= shown


def test_a_stale_block_is_replaced_and_an_invented_one_refused():
    printed = ["Period  Estimate\n2016Q2  2.00\n2016Q3  1.99", "Period  Old  New\n2016Q2  2.00  1.22"]
    assert quote("Period  Estimate\n2016Q2  2.01\n...\n", printed) == "Period  Estimate\n2016Q2  2.00\n...\n"
    assert quote("Period  Old  Revisions  New\n", printed) == printed[1] + "\n"
    with pytest.raises(AssertionError, match="Nothing is like"):
        quote("Contributions by group\n", printed)


def test_files_are_saved_edited_and_quoted():
    steps = [
        ("Save this as `a.yaml`:", "series:\n  x: 1\nhorizon: 1\n"),
        ("Put this in `a.yaml`:", "series:\n  y: 2\n"),
        ("`a.yaml` then holds:", "horizon: 0\nseries:\n"),
    ]
    page = "\n\n".join(f"{words}\n\n```yaml\n{body}```" for words, body in steps)
    assert follow(page).endswith("```yaml\nhorizon: 1\nseries:\n  y: 2\n```")
