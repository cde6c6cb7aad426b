"""The manual's commands, keys, columns and examples are true."""

import inspect
import re
import shlex
from pathlib import Path

import pandas as pd
import pytest
from typer.main import get_command

import nowcast
from nowcast.cli import app
from nowcast.spec.validation import spec_schema
from tests.downloads.conftest import only_loopback, server  # noqa: F401

ROOT = Path(__file__).parent.parent
RUNNABLE = [
    "README.md",
    *(
        f"docs/{name}.md"
        for name in (
            "reference/spec",
            "reference/commands",
            "reference/python",
            "guides/scenarios",
            "guides/daily-job",
        )
    ),
]
PAGES = {
    str(path.relative_to(ROOT)): path.read_text("utf-8")
    for path in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]
}
MANUAL = "\n".join(PAGES.values())
COMMANDS = get_command(app).commands


def blocks(text, language):
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


def command_lines(text):
    lines = "".join(blocks(text, "sh")).replace("\\\n", "").splitlines()
    return [
        shlex.split(line.partition(" > ")[0], comments=True)[1:]
        for line in lines
        if line.startswith("nowcast ")
    ]


def options(command):
    return {option for parameter in command.params for option in parameter.opts if option.startswith("--")}


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_and_option_is_documented(name):
    assert f"## `nowcast {name}`" in PAGES["docs/reference/commands.md"] and COMMANDS[name].help
    assert [option for option in options(COMMANDS[name]) if not re.search(rf"{option}\b", MANUAL)] == []


def test_every_command_line_has_real_options():
    for name, *words in command_lines(MANUAL):
        assert {word.partition("=")[0] for word in words if word.startswith("--")} <= options(COMMANDS[name])


def test_every_key_of_the_spec_is_documented():
    schema = spec_schema()
    keys = {key for part in [schema, *schema["$defs"].values()] for key in part.get("properties", ())}
    code = " ".join(re.findall(r"```.*?```|`[^`\n]+`", MANUAL, re.DOTALL))
    assert sorted(keys - set(re.findall(r"\w+", code))) == []


@pytest.mark.parametrize("page", PAGES)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", PAGES[page]):
        path = (ROOT / page).parent / target if target else ROOT / page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            ]


def test_the_readme_lists_every_page():
    assert [page for page in PAGES if page != "README.md" and f"]({page})" not in PAGES["README.md"]] == []


def test_the_readme_shows_the_demo():
    demo = re.findall(r"-m nowcast (.*)", (ROOT / "Makefile").read_text())
    shown = [" ".join(words).replace("desk/", "configs/") for words in command_lines(PAGES["README.md"])]
    assert shown == ["init desk", *demo]


@pytest.mark.slow
def test_the_tutorial(cli, server, monkeypatch):  # noqa: F811
    """FRED is played by a local server that holds the sample vintages."""
    for file in sorted((ROOT / "sample_data" / "us").glob("*.csv")):
        for name, values in pd.read_csv(file, index_col=0, dtype=str).items():
            server.fred.vintages.setdefault(name, {})[file.stem] = values.dropna().to_dict()
    monkeypatch.setattr("nowcast.downloads.fred.ADDRESS", f"{server.url}/fred")
    page = PAGES["docs/guides/tutorial.md"]
    Path("us.yaml").write_text(blocks(page, "yaml")[0], "utf-8")
    printed = "".join(cli(*words).stdout for words in command_lines(page))
    assert [shown for shown in blocks(page, "text") if shown not in printed] == []
    assert "Real retail sales" in Path("out/us/report.html").read_text("utf-8")
    assert Path("out/us/export.xlsx").exists()
    assert set(pd.read_parquet("out/us/history.parquet")["as_of"]) == {"2017-01-27"}


@pytest.mark.parametrize("page", RUNNABLE)
def test_the_examples_run_and_print_what_is_shown(cli, small, page):
    quick = [words for words in command_lines(PAGES[page]) if words[0] not in ("backtest", "report")]
    printed = "".join(cli(*words).stdout for words in quick)
    for shown in blocks(PAGES[page], "text") if page == "README.md" else ():
        assert shown in printed
    for text in blocks(PAGES[page], "yaml"):
        if "\nseries:" in text:
            small.write_text(text, "utf-8")
            cli("fit", small)
    for code in blocks(PAGES[page], "python")[:1]:
        exec(code, {})


@pytest.mark.parametrize("name", [name for name in nowcast.__all__ if name[0].islower()])
def test_python_signatures(name):
    parameters = inspect.signature(getattr(nowcast, name)).parameters.values()
    bare = inspect.Signature([parameter.replace(annotation=parameter.empty) for parameter in parameters])
    assert f"`{name}{bare}`" in PAGES["docs/reference/python.md"]


@pytest.mark.slow
def test_every_stored_column_is_documented(cli, small):
    for words in (
        ["run", "--as-of", "2016-07-29"],
        ["run"],
        ["next", "--assume", "INDPRO=-1%"],
        ["select"],
        ["fit", "--as-of", "2016-06-29", "--set", "model={estimator: auto}"],
    ):
        cli(*words, small)
    columns = {column for path in Path("results").rglob("*.parquet") for column in pd.read_parquet(path)}
    assert (
        sorted(column for column in columns if f"`{column}`" not in PAGES["docs/reference/output.md"]) == []
    )


@pytest.mark.parametrize("name", ["us_gdp", "fred_md"])
def test_the_sample_specs_fit(name):
    result = nowcast.fit(ROOT / "configs" / f"{name}.yaml")
    assert result.converged and result.nowcasts["mean"].between(-2, 6).all()
