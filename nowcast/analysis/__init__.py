"""A fitted model or a panel in, tables out. Nothing here asks what kind of model or settings it has.

Read `nowcasts.py` first, and then `news/decomposition.py`.
"""

MEAN_ROW = "(mean)"  # the row of `contributions` that holds the nowcast at average data
JUDGEMENT_ROW = "(judgement)"  # the row that holds it, in the tables whose rows add up to a nowcast
UNNAMED = "(unnamed)"  # the scenario without a name, in the table `scenarios`

# The codes of the messages that a report puts at its top.
UNBEATEN = "benchmark_unbeaten"
SHORT_TRACK_RECORD = "short_track_record"
JUDGEMENT_OUTDATED = "judgement_outdated"
JUDGEMENT_CHANGED = "judgement_changed"
