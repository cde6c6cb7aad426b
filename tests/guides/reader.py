"""Follow a page of the manual as its reader would, and return it with the real output in its blocks.

- The commands in an `sh` block are run.
- A `text` block holds paragraphs that the last `sh` block printed. One that ends with `...` is cut short.
- A `yaml` or `csv` block belongs to the file that the paragraph before it names. "Save this as `name`" writes
  the file, and "Put this in `name`" adds or replaces a top-level key. Otherwise the block quotes the file.
"""

import re
import shlex
from difflib import SequenceMatcher
from pathlib import Path

from typer.testing import CliRunner

from nowcast.cli import app

BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)
INSTALLING = ("make ", "python -m pip ", "python -m pytest ")  # tests/test_platforms.py covers these
CUT = "..."
LEAST_LIKENESS = 0.4


def follow(page, days=()):
    """Work in the current folder. Each `run --fetch` is for the next of `days`, in place of today."""
    days, printed = list(days), []

    def rewrite(block):
        language, body = block.groups()
        if language == "sh":
            printed[:] = [paragraph for words in commands(body) for paragraph in run(words, days)]
        elif language == "text":
            body = quote(body, printed)
        elif language in ("yaml", "csv"):
            body = use_file(" ".join(paragraphs(page[: block.start()])[-1].split()), body)
        return f"```{language}\n{body}```"

    return with_worked_impact(BLOCK.sub(rewrite, page))


def commands(script):
    lines = script.replace("\\\n", "").splitlines()
    return [shlex.split(line, comments=True) for line in lines if not line.startswith(INSTALLING)]


def run(words, days):
    """Return the paragraphs of a command's report, and each message of its log without the time."""
    assert words[0] == "nowcast", f"cannot follow: {shlex.join(words)}"
    if days and "--fetch" in words:
        words = [*words, "--as-of", days.pop(0)]
    result = CliRunner().invoke(app, words[1:], catch_exceptions=False)
    assert result.exit_code == 0, f"{shlex.join(words)}\n{result.output}"
    log = re.sub(r"^\S+T[\d:]+Z ", "", result.stderr, flags=re.MULTILINE)
    return paragraphs(result.stdout) + paragraphs(re.sub(r"\n(?=\S)", "\n\n", log))


def use_file(introduction, body):
    """Do with the block what its introduction says, and return it."""
    names = re.findall(r"(Save this as |Put this in |)`([\w/.-]+\.(?:yaml|csv))`", introduction)
    assert names, f"no file is named in: {introduction}"
    verb, name = max(names, key=lambda found: bool(found[0]))
    path = Path(name)
    if not verb:
        return quote(body, paragraphs(path.read_text("utf-8")))
    kept = ""
    if verb.startswith("Put"):
        keys = "|".join(re.findall(r"^(\w+):", body, re.MULTILINE))
        kept = re.sub(rf"^(?:{keys}):.*\n(?: .*\n|\n)*", "", path.read_text("utf-8"), flags=re.MULTILINE)
    path.write_text(kept + body, "utf-8")
    return body


def paragraphs(text):
    return [paragraph for paragraph in re.split(r"\n{2,}", text.strip("\n")) if paragraph]


def quote(body, real):
    """Replace each paragraph by the real one that is most like it."""
    quoted = []
    for shown in map(str.splitlines, paragraphs(body)):
        choices = [paragraph.splitlines() for paragraph in real]
        if shown[-1] == CUT:
            choices = [[*lines[: len(shown) - 1], CUT] for lines in choices]
        likeness, best = max(((_likeness(shown, lines), lines) for lines in choices), default=(0, []))
        assert likeness >= LEAST_LIKENESS, "\n\n".join([f"Nothing is like {shown[0]!r} in:", *real])
        quoted.append("\n".join(best))
    return "\n\n".join(quoted) + "\n"


def _likeness(shown, lines):
    """Score from 0 to 1. The first line counts as much as the whole, and numbers only break ties."""

    def ratio(first, second, pattern):
        words = (re.findall(pattern, " ".join(side)) for side in (first, second))
        return SequenceMatcher(None, *words, autojunk=False).ratio()

    letters = r"\b[A-Za-z]\w*"
    wording = (ratio(shown[:1], lines[:1], letters) + ratio(shown, lines, letters)) / 2
    return 0.99 * wording + 0.01 * ratio(shown, lines, r"\S+")


def with_worked_impact(page):
    """Rewrite the sentence that works out the first row of a table of releases, which must come out right."""
    sentence = re.compile(r"(?<=In the first row, that is ).*")
    if not sentence.search(page):
        return page
    *_, expected, actual, weight, impact = re.search(r"Actual +Weight +Impact\n(.*)", page)[1].split()
    product = float(weight) * (float(actual) - float(expected))
    assert abs(product - float(impact)) < 0.006
    expected = f"({expected})" if expected.startswith("-") else expected
    return sentence.sub(f"{weight} * ({actual} - {expected}) = {product:.2f}.".replace("*", "\u00d7"), page)
