"""The reference is complete and true, and the manual's links and options exist."""

import inspect
import re
import shlex
from pathlib import Path

import pandas as pd
import pytest
from typer.main import get_command

import nowcast
from nowcast.cli import app
from nowcast.data.roles import ROLE_DEFAULTS
from nowcast.spec.validation import spec_schema
from tools import reference

ROOT = Path(__file__).parent.parent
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


def test_the_generated_reference_is_up_to_date():
    stale = [path.name for path, text in reference.generate().items() if path.read_text("utf-8") != text]
    assert stale == [], "Run `python -m tools.reference`."


def test_the_reference_has_every_key_of_the_schema():
    schema = spec_schema()
    keys = {key for part in [schema, *schema["$defs"].values()] for key in part.get("properties", ())}
    listed = re.findall(r"^- \*\*`(\w+)`", PAGES["docs/reference/spec.md"], re.MULTILINE)
    assert keys - {"estimator"} == set(listed)


@pytest.mark.parametrize("part", ["GibbsSettings", "PriorSettings", "select"])
def test_the_generator_asks_for_a_missing_section(tmp_path, monkeypatch, part):
    for name in ("spec.md", "commands.md"):
        page = PAGES[f"docs/reference/{name}"].replace(f"<!-- generated: {part} -->", "")
        (tmp_path / name).write_text(page, "utf-8")
    monkeypatch.setattr(reference, "FOLDER", tmp_path)
    with pytest.raises(LookupError, match=f"needs a section with <!-- generated: {part} -->"):
        reference.generate()


def test_the_table_of_roles():
    rows = re.findall(
        r"^\| (`.*`) \| `(\w+)` \| (\w+) \| `(\w+)` \|$", PAGES["docs/reference/data-files.md"], re.MULTILINE
    )
    shown = {role: tuple(defaults) for roles, *defaults in rows for role in re.findall(r"\w+", roles)}
    assert shown == ROLE_DEFAULTS


def test_every_command_line_has_real_options():
    for name, *words in command_lines(MANUAL):
        assert {word.partition("=")[0] for word in words if word.startswith("--")} <= options(COMMANDS[name])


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


@pytest.mark.parametrize("name", ["spec", "commands", "python"])
def test_the_examples_run(cli, small, name):
    page = PAGES[f"docs/reference/{name}.md"]
    for words in command_lines(page):
        cli(*words)
    for text in blocks(page, "yaml"):
        small.write_text(text, "utf-8")
        cli("fit", small)
    for code in blocks(page, "python"):
        exec(code, {})


@pytest.mark.parametrize("name", [name for name in nowcast.__all__ if name[0].islower()])
def test_python_signatures(name):
    parameters = inspect.signature(getattr(nowcast, name)).parameters.values()
    bare = inspect.Signature([parameter.replace(annotation=parameter.empty) for parameter in parameters])
    assert f"`{name}{bare}`" in " ".join(PAGES["docs/reference/python.md"].split())


@pytest.mark.slow
def test_every_stored_column_is_documented(cli, small):
    for words in (
        ["run", "--as-of", "2016-07-29"],
        ["run"],
        ["next", "--assume", "INDPRO=-1%"],
        ["select"],
        ["check"],
        ["backtest", "--from", "2016-06", "--to", "2016-07"],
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
