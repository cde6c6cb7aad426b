"""A MkDocs hook that brings into the site each file outside docs/ that a page links to.

The pages use ordinary relative links, such as ../../configs/gdp.yaml, so that they also work as plain Markdown.
"""

import os
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).resolve().parent.parent
DOCS = ROOT / "docs"
COPIED = (".ipynb", ".png", ".svg")  # any other file is shown as a page

_LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    pending = [DOCS / page.src_uri for page in files.documentation_pages()]
    seen = set(pending)
    while pending:
        path = pending.pop()
        if path.suffix in COPIED:
            files.append(File.generated(config, _address(path), abs_src_path=str(path)))
            continue
        text, targets = _markdown(path), set()
        if path.is_dir() or path.suffix == ".md":
            text, targets = _relink(text, path)
        if path.is_relative_to(DOCS):
            files.get_file_from_path(_address(path)).content_string = text
        else:
            files.append(File.generated(config, _address(path), content=text))
        pending += [target for target in targets - seen if not target.is_relative_to(DOCS)]
        seen |= targets
    return files


def _address(path: Path) -> str:
    """Return the place of a file or folder among the site's sources."""
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix()
    suffix = "" if path.suffix in (".md", *COPIED) else ".md"
    return f"repository/{path.relative_to(ROOT).as_posix()}{suffix}"


def _markdown(path: Path) -> str:
    title = f"# `{path.relative_to(ROOT).as_posix()}`\n\n"
    if path.is_dir():
        files = sorted(file.name for file in path.iterdir() if file.is_file())
        return title + "".join(f"- [{name}]({path.name}/{name})\n" for name in files)
    text = path.read_text("utf-8")
    return text if path.suffix == ".md" else f"{title}````\n{text}\n````\n"


def _relink(text: str, page: Path) -> tuple[str, set[Path]]:
    """Return a page with links that suit the site, and their targets. A broken link stays, for MkDocs to report."""
    targets = set()

    def replace(link: re.Match[str]) -> str:
        target = (page.parent / link[0]).resolve()
        if not target.exists() or not target.is_relative_to(ROOT):
            return link[0]
        targets.add(target)
        return Path(os.path.relpath(_address(target), Path(_address(page)).parent)).as_posix()

    return _LINK.sub(replace, text), targets
