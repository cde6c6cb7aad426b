import io
from html import unescape

import pytest

import nowcast

LABEL = "<img src=x> $\\bad$ [red]"
JUNE = "2016-06-29"
CALLS = {
    "fit": (lambda spec: nowcast.fit(spec, JUNE), "90% band"),
    "news": (lambda spec: nowcast.news(spec, JUNE, "2016-07-29"), "held at the fit"),
    "next": (lambda spec: nowcast.next_releases(spec, JUNE), "Upcoming releases"),
    "scenario": (lambda spec: nowcast.next_releases(spec, JUNE, "INDPRO=-30%"), "Warning: --assume"),
    "check": (nowcast.check, "PAYEMS"),
    "select": (lambda spec: nowcast.select(spec, max_factors=2), "factors"),
    "run": (lambda spec: nowcast.run(spec, JUNE), "Run 1"),
    "backtest": (lambda spec: nowcast.backtest(spec, "2016-06", "2016-07"), "No change"),
}


@pytest.mark.parametrize("job", CALLS)
@pytest.mark.slow
def test_every_result_shows_itself(small, job):
    call, words = CALLS[job]
    spec = nowcast.load_spec(small, [f"series.GDPC1.label='{LABEL}'"])
    result = call(spec)
    html = result._repr_html_()
    assert words in html and "<img" not in html and "<table" in html
    assert LABEL in unescape(html) or job in ("select", "backtest", "check")
    figure = result.plot()
    assert figure._repr_png_().startswith(b"\x89PNG")
    figure.savefig(drawing := io.StringIO(), format="svg")
    assert figure.get_suptitle().split()[-1] in drawing.getvalue()


def test_the_chart_of_a_fit_ends_on_its_estimates(small):
    result = nowcast.fit(small, JUNE)
    estimates = result.plot().axes[0].lines[0].get_ydata()[1:]
    assert list(estimates) == result.nowcasts["mean"].tolist()
