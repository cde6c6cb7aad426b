import pytest

from nowcast.checks.role_heuristics import propose_roles, role_named

CLEAR = {
    "production": ["INDPRO", "ip_total", "Production in construction", "Producción industrial"],
    "retail_sales": ["RETAILx", "Retail trade volume, constant 2015 prices"],
    "services": ["Index of Services", "Service industry production index"],
    "exports": ["Exports, current US$", "Exports of services at current prices"],
    "imports": ["Import volume"],
    "employment": ["PAYEMS", "All Employees: Retail Trade"],
    "unemployment": ["UNRATE", "Unemployment rate"],
    "survey": ["Retail confidence", "PMI: New Export Orders", "Employment expectations"],
    "prices": ["CPIAUCSL", "Import Price Index", "Retail price index", "GDP deflator"],
    "share_prices": ["S&P 500", "Stock Price Index"],
    "interest_rate": ["FEDFUNDS", "10-year yield"],
    "exchange_rate": ["Real effective exchange rate, CPI based", "Lira per dollar"],
}
DOUBTFUL = [
    "GDP at market prices",
    "Net exports",
    "Import/export value",
    "Exports, % of GDP",
    "Export orders",
    "Retail inventories",
    "Retail sales deflated by CPI",
    "Employment Cost Index",
    "Average duration of unemployment",
    "Unemployment expectations",
    "Survey: stocks of finished products",
    "Inflation expectations",
    "House prices",
    "Oil production",
    "10-Year Treasury minus FEDFUNDS",
    "Dividend yield",
    "x1",
]


@pytest.mark.parametrize("role", CLEAR)
def test_clear_words_give_a_role_as_a_name_or_as_a_label(role):
    assert (
        {role_named(text) for text in CLEAR[role]}
        == {role_named("x", text) for text in CLEAR[role]}
        == {role}
    )


def test_doubtful_words_give_none():
    assert {text: role for text in DOUBTFUL if (role := role_named("x", text))} == {}


def test_another_countrys_activity_gets_no_role():
    home = {"ip": "Industrial production", "urx": "Unemployment rate"}
    assert list(propose_roles(home | {"us_ip": "US industrial production"})) == ["ip", "urx"]
    assert list(propose_roles({name: f"US {label}" for name, label in home.items()})) == ["ip", "urx"]
