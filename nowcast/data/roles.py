"""What a series' `role` supplies, where neither the spec nor the series' file says otherwise."""

from typing import NamedTuple


class RoleDefaults(NamedTuple):
    transform: str
    group: str
    publication_lag: str  # of a monthly series, in a typical country


ROLE_DEFAULTS = {
    "production": RoleDefaults("log_diff", "Production", "40d"),
    "retail_sales": RoleDefaults("log_diff", "Sales", "35d"),
    "services": RoleDefaults("log_diff", "Services", "60d"),
    "exports": RoleDefaults("log_diff", "Trade", "40d"),
    "imports": RoleDefaults("log_diff", "Trade", "40d"),
    "employment": RoleDefaults("log_diff", "Labour", "30d"),
    "unemployment": RoleDefaults("diff", "Labour", "30d"),
    "survey": RoleDefaults("level", "Surveys", "0d"),
    "prices": RoleDefaults("log_diff", "Prices", "15d"),
    "share_prices": RoleDefaults("log_diff", "Financial", "1d"),
    "interest_rate": RoleDefaults("diff", "Financial", "1d"),
    "exchange_rate": RoleDefaults("log_diff", "Financial", "1d"),
}
