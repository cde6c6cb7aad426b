"""Guess each series' `role` from its name and label. A wrong role misleads `auto`, so any doubt gives none."""

import re
from collections import Counter
from collections.abc import Mapping

from nowcast.checks.name_heuristics import gdp_score, plain_words, word_pattern

# The first role whose words appear is the only candidate, as "import prices" are not imports.
_ROLE_WORDS = {
    "survey": r"""surveys?|confidence|conf|sentiment|pmi|pms|ism|ifo|zew|esi|ecs|[bc]ci|napm|umcsentx?|tankan|climate
        |expectations?|diffusion|purchasing\ managers?|business\ conditions|ga[cf]d\w+|confianza|\w*klima""",
    "share_prices": r"""(share|stock|equity)\ (prices?|markets?|index)|equities|s\ p\ 500|sp500|dax|ftse|nikkei|stoxx
        |cac\ ?40|nasdaq|dow\ jones|aktien\w*""",
    "exchange_rate": r"""exch(ange)?\ rates?|fx|exr|[nr]?eer|d?ex(us\w\w|\w\wus)x?|d?twex\w+|wechselkurs\w*
        |tipo\ de\ cambio|taux\ de\ change|per\ (us\ )?(dollar|euro)""",
    "interest_rate": r"""(interest|policy|loan|lending|deposit|funds|bank|repo|short|long|mortgage|paper)\ rates?
        |yields?|euribor|libor|eonia|sofr|sonia|fedfunds|t\ ?bills?|treasury\ (bills?|rate)|d?gs\d+|tb\dms|\w*zins""",
    "prices": r"""prices?|\w*pricex|[cp]pi\w*|hicp\w*|deflator|inflation|pcepi\w*|cu[su]r0000\w+|wps(fd|id)\d+
        |d\w+rg3[mq]086sbea|gdp(def|ctpi)|vpi|\w*preise|\w*preisindex|ipca?|inpc|precios|prix
        |gasregw|dcoil\w+|brent|wti""",
    "unemployment": r"unemploy(ment|ed)|unemp|unrate|urx|jobless|arbeitslos\w*|desempleo|desocupaci.n|ch.mage",
    "employment": r"employment|employees|empl|payrolls?|payems|ce16ov|jobs|erwerbst\w+|empleo|emploi",
    "exports": r"exports?|boptexp|ausfuhr\w*|exportaci\w+|exportations",
    "imports": r"imports?|boptimp|einfuhr\w*|importaci\w+|importations",
    "retail_sales": r"retailx?|rsafs|rrsfs|einzelhandel\w*|minorista\w*",
    "services": r"services?\ (\w+\ )?(production|output|turnover|activity)|index\ of\ services|tertiary\ industry",
    "production": r"""(industrial|industry|manufacturing|construction|factory)\ (production|output|value\ added)
        |production\ (index|in)|^(production\ ?)+$|ip|ipi|iip|iop|indpro|ipman\w*
        |ip(fpnss|final|[dn]?congd|buseq|[dn]?mat)
        |\w*produktion\w*|produzierendes|producci.n\ industrial|production\ industrielle""",
}
_ROLES = {role: word_pattern(words) for role, words in _ROLE_WORDS.items()}
_NEVER = word_pattern(
    r"""ratio|spreads?|minus|gap|volatility|uncertainty|dividends?|div|earnings|wages?|costs?|productivity|hours
    |duration|weeks|claims|insurance|benefits?|tax(es)?|dut(y|ies)|reserves|per\ capita|of\ (gdp|gross)|relative
    |forecasts?|target\ for|inventor(y|ies)|capacity|terms\ of\ trade|vacanc\w+|openings|weights?|bmv"""
)
# What these words qualify is another thing, or moves the other way.
_NOT_FLOWS = (
    r"net|balance|orders|stocks?|share|loans|credit|deposits|funds|expected|imports?\ (and\ )?exports?"
)
_UNLESS = {
    "survey": word_pattern(
        r"""prices?|inflation|unempl\w*|stocks|deliver\w+|rates?|savings?|payrolls?|employees
        |(labou?r\ force|household|establishment)\ survey"""
    ),
    "prices": word_pattern(
        r"real|deflated|volume|house|home|housing|property|land|bonds?|assets?|gold|stocks?|shares?"
    ),
    "interest_rate": word_pattern(r"crops?|harvest|growth|real"),
    "employment": word_pattern(r"part\ time|agenc\w+|\w+stunden"),
    "exports": word_pattern(rf"{_NOT_FLOWS}|imports?"),
    "imports": word_pattern(rf"{_NOT_FLOWS}|exports?"),
    "retail_sales": word_pattern(rf"{_NOT_FLOWS}|rates?|mobility|rents?|space"),
    "services": word_pattern(_NOT_FLOWS),
    "production": word_pattern(rf"{_NOT_FLOWS}|trend|investment"),
}
_VALUATION = re.compile(
    r"\b((constant|current|chained|market|basic|previous year s?)( \d{4})? prices?|\d{4} prices|price adjusted)"
)
_PLACES = word_pattern(
    r"""(?<!current\ )(?<!constant\ )(?<!\d\ )(us|u\ s|usa)(?!\ (dollars?|millions?|billions?))|united\ states|china
    |chinese|german|germany|japan|uk|euro\ (area|zone)|eurozone|oecd\ total|world(?!\ bank)|global|foreign|partners?"""
)
_OF_HOME_ECONOMY = ("production", "retail_sales", "services", "employment", "unemployment", "survey")


def role_named(name: str, label: str = "") -> str:
    """Return the role that the words leave no doubt of, or nothing."""
    text = _VALUATION.sub("", plain_words(name, label))
    role = next((role for role, words in _ROLES.items() if words.search(text)), "")
    doubtful = (
        gdp_score(name, label) or _NEVER.search(text) or (role in _UNLESS and _UNLESS[role].search(text))
    )
    return "" if doubtful else role


def propose_roles(labels: Mapping[str, str]) -> dict[str, str]:
    """Return the roles of those series that have one, given each series' label by its name.

    A series that names a country which most of the others do not is taken for a foreign one, and gets none.
    """
    roles = {name: role for name, label in labels.items() if (role := role_named(name, label))}
    places = {
        name: {found[0] for found in _PLACES.finditer(plain_words(name, labels[name]))}
        for name, role in roles.items()
        if role in _OF_HOME_ECONOMY
    }
    counts = Counter(place for found in places.values() for place in found)
    home = {place for place, count in counts.items() if count > len(places) / 2}
    return {name: role for name, role in roles.items() if not places.get(name) or places[name] & home}
