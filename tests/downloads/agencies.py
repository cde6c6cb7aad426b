"""Eurostat and the OECD on loopback: they select series by key, and refuse as the real services do."""

from urllib.parse import unquote

import numpy as np
import pandas as pd

from tests.servers import Server, sdmx_message

_SHORT_TERM = "freq indic_bt nace_r2 s_adj unit geo"
QNA, KEI = "OECD.SDD.NAD,DSD_NAMAIN1@DF_QNA", "OECD.SDD.STES,DSD_KEI@DF_KEI"
# Each dataflow's dimensions, and its keys with the column of a table of levels that fills each.
EUROSTAT = {
    "namq_10_gdp": ("freq unit s_adj na_item geo", {"Q.CLV20_MEUR.SCA.B1GQ.{}": "gdp"}),
    "sts_inpr_m": (_SHORT_TERM, {"M.PRD.B-D.SCA.I21.{}": "ip", "M.PRD.C.SCA.I21.{}": "manufacturing"}),
    "sts_copr_m": (_SHORT_TERM, {"M.PRD.F.SCA.I21.{}": "construction"}),
    "sts_sepr_m": (_SHORT_TERM, {"M.PRD.H-N_X_K.SCA.I21.{}": "services"}),
    "sts_trtu_m": (_SHORT_TERM, {"M.VOL_SLS.G47.SCA.I21.{}": "retail"}),
    "ei_eteu27_2020_m": (
        "freq stk_flow unit partner indic geo",
        {"M.EXP.MIO-EUR-SA.WORLD.ET-T.{}": "exports_usd", "M.IMP.MIO-EUR-SA.WORLD.ET-T.{}": "imports_usd"},
    ),
    "ext_st_easitc": (
        "freq stk_flow indic_et partner sitc06 geo",
        {
            "M.EXP.TRD_VAL_SCA.EXT_EA21.TOTAL.EA21": "exports_usd",
            "M.IMP.TRD_VAL_SCA.EXT_EA21.TOTAL.EA21": "imports_usd",
        },
    ),
    "une_rt_m": ("freq s_adj age unit sex geo", {"M.SA.TOTAL.PC_ACT.T.{}": "unemployment"}),
    "ei_bssi_m_r2": (
        "freq indic s_adj geo",
        {
            "M.BS-ESI-I.SA.{}": "ec_esi",
            "M.BS-ICI-BAL.SA.{}": "ec_indu",
            "M.BS-SCI-BAL.SA.{}": "ec_serv",
            "M.BS-CSMCI-BAL.SA.{}": "ec_cons",
            "M.BS-RCI-BAL.SA.{}": "ec_reta",
        },
    ),
    "irt_lt_mcby_m": ("freq int_rt geo", {"M.MCBY.{:.2}": "long_rate"}),
}
_KEY_INDICATORS = {
    "PRVM.IX.BTE.Y": "ip",
    "PRVM.IX.C.Y": "manufacturing",
    "PRVM.IX.F.Y": "construction",
    "TOVM.IX.G47.Y": "retail",
    "EX.USD._T.Y": "exports_usd",
    "IM.USD._T.Y": "imports_usd",
    "EMP.PS._T.Y": "employment",
    "UNEMP.PT_LF._T.Y": "unemployment",
    "BCICP.PB.C.Y": "ec_indu",
    "CCICP.PB._Z.Y": "ec_cons",
    "SHARE.IX._Z._Z": "stocks",
    "IR3TIB.PA._Z._Z": "short_rate",
    "IRLT.PA._Z._Z": "long_rate",
    "CC.XDC_USD._Z._Z": "fx_usd",
    "CP.IX._Z._Z": "cpi",
}
OECD = {
    QNA: (
        "FREQ ADJUSTMENT REF_AREA SECTOR COUNTERPART_SECTOR TRANSACTION INSTR_ASSET ACTIVITY EXPENDITURE "
        "UNIT_MEASURE PRICE_BASE TRANSFORMATION TABLE_IDENTIFIER",
        {f"Q.Y.{{}}.S1.S1.B1GQ._Z._Z._Z.PC.L.{change}.T0102": "gdp" for change in ("G1", "GY")},
    ),
    KEI: (
        "REF_AREA FREQ MEASURE UNIT_MEASURE ACTIVITY ADJUSTMENT TRANSFORMATION",
        {
            f"{{}}.{frequency}.{codes}.{change}": column
            for codes, column in _KEY_INDICATORS.items()
            for frequency in "MQ"
            for change in ("_Z", "G1")
        },
    ),
}
_FAULT = (
    '<S:Fault xmlns:S="http://schemas.xmlsoap.org/soap/envelope/">'
    "<faultcode>{}</faultcode><faultstring>{}</faultstring></S:Fault>"
)


def simulated_economy(months):
    """Return monthly levels for every key. GDP stands in each quarter's last month, but for the newest."""
    columns = sorted({name for _, keys in (EUROSTAT | OECD).values() for name in keys.values()})
    random = np.random.default_rng(0)
    growth = 0.002 + 0.003 * (
        random.normal(size=(len(months), 1)) + random.normal(size=(len(months), len(columns)))
    )
    table = pd.DataFrame(100 * np.exp(growth.cumsum(axis=0)), months, columns)
    surveys = [name for name in columns if name.startswith("ec_")]
    table[surveys] = 100 * table[surveys].pct_change()
    return table.assign(gdp=table["gdp"].rolling(3).mean()[:-1].loc[lambda gdp: gdp.index.month % 3 == 0])


def real_economy(folder):
    """Return one of the test data's economies in the same form."""
    monthly, gdp = (pd.read_csv(folder / name, index_col=0) for name in ("monthly.csv", "quarterly.csv"))
    monthly.index, gdp.index = (
        pd.PeriodIndex(monthly.index, freq="M"),
        pd.PeriodIndex(gdp.index, freq="M") + 2,
    )
    return monthly.join(gdp)


class Agencies(Server):
    """Both services, with the data of one area: the columns that `table` has."""

    area, table = "", pd.DataFrame()

    def answer(self, path, query):
        self.requests.append((path, query))
        flow, key = unquote(path).split("/")[-2:]
        is_eurostat = path.startswith("/eurostat/api/dissemination/sdmx/2.1/data/")
        if flow in self.broken:
            return self.broken[flow]
        dimensions, keys = (EUROSTAT if is_eurostat else OECD)[flow]
        asked = [set(part.split("+")) for part in key.split(".")]
        found = []
        for pattern, column in keys.items():
            codes = pattern.format(self.area).split(".")
            wanted = all(part == {""} or code in part for code, part in zip(codes, asked, strict=True))
            if wanted and column in self.table:
                fields = list(zip(dimensions.split(), codes, strict=True))
                values = _published(self.table[column].dropna(), codes, query["startPeriod"])
                found.append((dict(sorted(fields) if is_eurostat else fields), values))
        if found:
            return sdmx_message(found)
        if is_eurostat:
            text = f"INVALID_QUERY_DIMENSION_VALUE: The following values are not allowed: GEO={self.area}."
            return 400, _FAULT.format(150, text).encode(), {}
        return 404, b"NoResultsFound", {}


def _published(levels, codes, start):
    if "Q" in codes:
        levels = levels.groupby(levels.index.asfreq("Q")).mean()[: (levels.index[-1] - 2).asfreq("Q")]
    if "G1" in codes or "GY" in codes:
        levels = 100 * levels.pct_change(1 if "G1" in codes else 4)
    labels = levels.index.astype(str).str.replace("Q", "-Q")
    return {label: f"{value:.6f}" for label, value in zip(labels, levels, strict=True) if label >= start}
