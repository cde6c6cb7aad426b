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
from nowcast.spec.schema import spec_schema

ROOT = Path(__file__).parent.parent
RUNNABLE = ["README.md", *(f"docs/{name}.md" for name in ("spec", "commands", "python", "operations"))]
PAGES = {
    str(path.relative_to(ROOT)): path.read_text("utf-8")
    for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")]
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
    assert f"## `nowcast {name}`" in PAGES["docs/commands.md"] and COMMANDS[name].help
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


@pytest.mark.parametrize("name", ["load_spec", "fit", "news"])
def test_python_signatures(name):
    parameters = inspect.signature(getattr(nowcast, name)).parameters.values()
    bare = inspect.Signature([parameter.replace(annotation=parameter.empty) for parameter in parameters])
    assert f"`{name}{bare}`" in PAGES["docs/python.md"]


def test_every_stored_column_is_documented(cli, small):
    for words in (["run", "--as-of", "2016-07-29"], ["run"], ["next"]):
        cli(*words, small)
    columns = {column for path in Path("results").rglob("*.parquet") for column in pd.read_parquet(path)}
    assert sorted(column for column in columns if f"`{column}`" not in PAGES["docs/output.md"]) == []


@pytest.mark.parametrize("name", ["us_gdp", "fred_md"])
def test_the_sample_specs_fit(name):
    result = nowcast.fit(ROOT / "configs" / f"{name}.yaml")
    assert result.converged and result.nowcasts["mean"].between(-2, 6).all()
