"""Whether `auto` rests on any one series or group, and what it says in May 2020."""

import nowcast
from benchmarks.accuracy.panels import AUTO, shared_spec

JUNE = "2016-06-29"


def report(jobs):
    spec = shared_spec("us_nyfed", "auto", AUTO)
    news = nowcast.news(spec, "2016-10-28", "2016-12-23").news.query(
        "kind == 'release' and period == '2016Q4'"
    )
    sizes = news["impact"].abs().groupby(news["group"], observed=True).sum().sort_values(ascending=False)
    print("\nus_nyfed, share of the release news on 2016Q4 from 2016-10-28 to 2016-12-23")
    print((sizes / sizes.sum()).round(3).to_string())

    pandemic = nowcast.fit(shared_spec("fred_md", "auto", AUTO), "2020-05").nowcasts
    print(
        f"\nfred_md as of May 2020\n{pandemic[['period', 'mean', 'q05', 'q95']].round(1).to_string(index=False)}"
    )

    def without(*overrides):
        return nowcast.fit(shared_spec("us_nyfed", "auto", AUTO, *overrides), JUNE).nowcasts["mean"][0]

    whole = without()
    moves = {
        name: without(f"series.{name}.exclude=true") - whole
        for name in spec.series
        if name not in spec.targets
    }
    largest = sorted(moves, key=lambda name: -abs(moves[name]))[:3]
    print(f"\nus_nyfed as of {JUNE}: {whole:.2f}. The largest moves when one series is left out:")
    print(", ".join(f"{name} {moves[name]:+.2f}" for name in largest))
