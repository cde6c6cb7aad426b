"""Growth for the year, on a year earlier, and month by month."""

from nowcast.reports.page.canvas import Chart, Sheet, month_axis, stroke, swatch, zero_line
from nowcast.reports.page.colours import BLUE, GREY, MID, PALE
from nowcast.reports.page.contents import Contents, with_months
from nowcast.reports.page.tables import Cell, Table
from nowcast.reports.page.wording import between, figure, period_name

MONTHS_SHOWN = 36
_WORDS = {"year": "on the year before", "year_on_year": "on a year earlier"}


def growth_table(contents: Contents, targets: list[str]) -> list[Table]:
    rows: list[list[Cell | str]] = []
    for target in targets:
        for row in contents.yearly(target):
            when, words = period_name(row.period), _WORDS[row.measure]
            name = (
                Cell(contents.series[target].label, f"{when}, {words}") if targets[1:] else Cell(when, words)
            )
            bands = between(row.q16, row.q84, 2), between(row.q05, row.q95, 2)
            rows.append([name, figure(row.mean, 2), *bands])
    headers = ["Target" if targets[1:] else "Period", "Estimate", "68% band", "90% band"]
    note = "The bands take the published periods as final."
    return (
        [Table("Yearly growth (%)", headers, rows, note, optional=(2,), wide=len(targets) > 1)]
        if rows
        else []
    )


def monthly_chart(contents: Contents, target: str) -> list[Chart]:
    rows = contents.rows("outlook", target, key="series")
    if rows.empty or (rows := with_months(rows[rows["measure"] == "month"].tail(MONTHS_SHOWN))).empty:
        return []
    months, sheet = rows["month"].to_numpy(), Sheet()
    axes = sheet.axes(150, "% change on the month before")
    axes.fill_between(months, rows["q05"], rows["q95"], color=PALE, linewidth=0)
    axes.fill_between(months, rows["q16"], rows["q84"], color=MID, linewidth=0)
    axes.plot(months, rows["mean"], color=BLUE)
    zero_line(axes)
    month_axis(axes, months[0], months[-1], 1)
    key = [("Estimate", stroke(BLUE)), ("68% band", swatch(MID)), ("90% band", swatch(PALE))]
    if len(published := contents.observed(target)["month"]) and months[0] < published.max() < months[-1]:
        axes.axvline(published.max() + 0.5, color=GREY, linestyle=":", linewidth=1)
        key.append(("Last published", stroke(GREY, linestyle=":")))
    sheet.key(key)
    note = "The months are the model's estimates. They aggregate to each published period."
    return [
        Chart(f"months_{target}", f"{contents.series[target].label}, month by month", note, sheet.finish())
    ]
