"""Drafting a spec for a user's data. Read `../draft.py` first.

`sources.py` finds and reads the data, and `metadata.py` the files that describe it. `series.py` infers each series'
settings, `targets.py` chooses the targets and their units, and `document.py` writes the result as YAML.
`country.py` needs no data: it fills in one of the `templates/` for a country.
"""
