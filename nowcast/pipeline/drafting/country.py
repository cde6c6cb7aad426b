"""A country's spec, which downloads its own data. `templates/` has a spec for each service, and the countries."""

from collections.abc import Iterator
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cache
from pathlib import Path
from typing import Any

import yaml
from babel import Locale, localedata
from babel.core import get_global
from babel.languages import get_official_languages
from jinja2 import Environment, StrictUndefined

from nowcast.errors import SpecError
from nowcast.pipeline.drafting.document import refuse_existing
from nowcast.reading.cldr import words_of
from nowcast.store.folders import atomic_file

_TEMPLATES = Path(__file__).with_name("templates")


@dataclass(frozen=True)
class Country:
    """An entry of `countries.yaml`, which explains the fields."""

    code: str
    template: str
    name: str
    area: str
    lag: int
    quoted: str = "pct"
    given_as: str = "pct"
    quarterly: tuple[str, ...] = ()
    names: tuple[str, ...] = ()

    def write_spec(self, folder: Path) -> Path:
        """Write the spec into a folder, overwriting nothing, and return its path."""
        path = folder / f"{self.code.lower()}.yaml"
        refuse_existing(path)
        environment = Environment(undefined=StrictUndefined, trim_blocks=True, keep_trailing_newline=True)
        template = environment.from_string((_TEMPLATES / f"{self.template}.yaml.j2").read_text("utf-8"))
        with atomic_file(path) as file:
            file.write_text(template.render(vars(self), stem=path.stem), encoding="utf-8")
        return path


@cache
def countries() -> dict[str, Country]:
    """Return every economy that has a template, by its code."""
    tables: dict[str, dict[str, Any]] = yaml.safe_load((_TEMPLATES / "countries.yaml").read_text("utf-8"))
    english = Locale("en").territories
    return {
        code: Country(code, template, **{"name": english.get(code), "area": code} | entry)
        for template, table in tables.items()
        for code, entry in table.items()
    }


def find_country(text: str) -> Country:
    """Return the country with this ISO code, or with this name in English or in one of its own languages."""
    codes = [text.strip().upper(), *get_global("territory_aliases").get(text.strip().upper(), ())]
    for country in countries().values():
        if codes in ([country.code], [country.area]) or codes[1:] == [country.code]:
            return country
    by_name = {_plain(name): country for country in countries().values() for name in _names(country)}
    if _plain(text) in by_name:
        return by_name[_plain(text)]
    coverage = (
        'Use the name or ISO code of an EU member, of an OECD member or key partner, or "EA" for the euro area. '
        "For another economy, draft a spec for its files with --from."
    )
    for code, name in Locale("en").territories.items():
        if code == codes[-1] or _plain(name) == _plain(text):
            raise SpecError(f"there is no template for {name}.\n{coverage}", code="unknown_country")
    by_name |= {country.area.lower(): country for country in countries().values()}
    nearest = dict.fromkeys(by_name[name].code for name in get_close_matches(_plain(text), by_name, 3, 0.6))
    listed = " or ".join(f"{countries()[code].name} ({code})" for code in nearest)
    hint = f" Did you mean {listed}?" if nearest else ""
    raise SpecError(f'"{text}" is not a country.{hint}\n{coverage}', code="unknown_country")


def _names(country: Country) -> Iterator[str]:
    yield from (country.name, *country.names)
    if country.name == Locale("en").territories.get(country.code):  # to the CLDR, EA is Ceuta and Melilla
        for language in filter(localedata.exists, get_official_languages(country.code, de_facto=True)):
            yield Locale.parse(language).territories.get(country.code, country.name)


def _plain(name: str) -> str:
    return "".join(word for word in words_of(name) if word != "the")
