"""Guess what a series measures from its name and label. A guess may be wrong, so callers check the values too."""

import re
from typing import Literal

Measure = Literal["rate", "balance", "amount", ""]


def word_pattern(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"\b({pattern})\b", re.VERBOSE)


_RATES_OF_CHANGE = {
    "yoy_pct": word_pattern(
        r"""yoy|y\ o\ y|y\ y|pc1|year\ (on|over)\ year|(from|on)\ (a\ |the\ )?(previous\ year|year\ (ago|earlier))
        |same\ \w+\ (of|in)\ (the\ )?(previous|last|preceding)\ year|annual\ (growth|rate\ of\ change|percent\ change)
        |12\ months?\ (percent\w*\ )?change|vorjahr\w*|interanual|glissement\ annuel
        |variaci.n\ anual|previous\ year\ s\ \w+|\w*同比\w*|\w*前年\w*"""
    ),
    "pct_annualized": word_pattern(
        r"pca$|(growth|change|qoq|q\ q)\b.*\b(annuali[sz]ed|annual\ rate|saar)|a191rl\w*"
    ),
    "pct": word_pattern(
        r"""qoq|q\ o\ q|q\ q|mom|m\ o\ m|m\ m|pch|growth|inflation|(pct|percent\w*)\ (changes?|chg)|rate\ of\ change
        |change\ (on|from)\ (the\ )?(previous|preceding)\ \w+|vormonat\w*|vorquartal\w*
        |varia\w+\ (mensu?al|trimestral)|\w*环比\w*|\w*前[月期]比\w*"""
    ),
}
_MEASURES: dict[Measure, re.Pattern[str]] = {
    "balance": word_pattern(
        r"""surveys?|confidence|conf|sentiment|sent|pmi|pms|ism|ifo|zew|esi|ecs|[bc]ci|napm\w*|umcsent\w*|tankan|climate
        |expectations?|diffusion|outlook|business\ conditions|ga[cf]d\w+
        |(?<!trade\ )(?<!account\ )(?<!budget\ )balances"""
    ),
    "rate": word_pattern(
        r"""interest|yields?|ir\ \w+|euribor|libor|eonia|estr|sofr|sonia|fedfunds|t\ ?bills?|treasury|d?gs\d+|tb\d+ms?
        |(?<!exchange\ )(?<!annual\ )(?<!fx\ )rates?|unrate|urx?|tcu|cumfns|utili[sz]ation|capacity|ratio
        |share\ of|\w*zins\w*|\w+quote|taux(?!\ de\ change)|tasa|spreads?|gap|t\d+y\d+[ym]|\w+ff[mx]"""
    ),
    "amount": word_pattern(
        r"""r?gdp\w*|gva|bip|pib|ip|iop|indpro|production|output|sales|turnover|retail|orders|exports?|imports?|[cp]pi\w*
        |hicp|employment|payrolls?|payems|income|consumption|spending|investment|money|m[123]|loans|credit|starts|permits
        |claims|exchange|exr|fx|inventories|shipments|wages?|earnings
        |\w*prices?x?|gasregw|dcoil\w+|brent|wti|d?ex(us\w\w|\w\wus)x?"""
    ),
}
_GDP = word_pattern(r"\w*gdp\w*|clvmnac\w+|b1gq|routput|abmi|bip|pib|gross\ domestic\ product")
_NOT_GDP = word_pattern(
    r"(pc|of|to|per)\ gdp|deflator|price\ index|potential|gdp(def|ctpi|pot)|gap|capita|shares?|ratio"
)
_REAL = word_pattern(r"real|chain\w*|constant|volume|cvm|clv\w*|rgdp|gdpc1|routput")
_PAYROLLS = word_pattern(r"payems|usgood|uspriv|\w*manemp|srvprd|nfp|non\ ?farm|payrolls?|all\ employees")
# The US national accounts, by FRED's IDs, and whatever is published at annual rates.
_ANNUALIZED = word_pattern(
    r"""gdpc1|routput|gdp(def|ctpi)|pce(cc96|ctpi|pilfe)|(gpdi|gce|expgs|impgs|pnfi|prfi)c1|dpic96|saar|annual\ rates?
    |annuali[sz]ed"""
)
_STOCK = word_pattern(
    r"end\ of\ (the\ )?(period|quarter|year)|(period|quarter|year)\ end|eop|outstanding|stock\ of"
)


def plain_words(name: str, label: str) -> str:
    """Return the words in lower case. Digits stay with their word."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", f"{label} {name}")
    return " ".join(re.findall(r"[^\W_]+", text.casefold().replace("%", " percent ")))


def rate_named(name: str, label: str) -> str:
    """Return the `given_as` that the words name, or nothing."""
    text = plain_words(name, label)
    return next((form for form, words in _RATES_OF_CHANGE.items() if words.search(text)), "")


def kind_of(name: str, label: str) -> Measure:
    """Return `rate` for interest rates, spreads and shares, `balance` for surveys, `amount`, or nothing."""
    text = plain_words(name, label)
    return next((kind for kind, words in _MEASURES.items() if words.search(text)), "")


def gdp_score(name: str, label: str) -> int:
    """Score how much the name and label suggest real GDP: 0 if not at all."""
    text = plain_words(name, label)
    if not _GDP.search(text) or _NOT_GDP.search(text):
        return 0
    score = 2 if _REAL.search(text) else 1
    if _GDP.fullmatch(plain_words(name, "")):
        score += 2
    if name.casefold() in ("gdp", "gdpc1"):
        score += 1
    return score


def is_named_payrolls(name: str, label: str) -> bool:
    return bool(_PAYROLLS.search(plain_words(name, label)))


def is_quoted_annualized(name: str, label: str) -> bool:
    return bool(_ANNUALIZED.search(plain_words(name, label)))


def is_named_stock(name: str, label: str) -> bool:
    return bool(_STOCK.search(plain_words(name, label)))
