"""A spec's sources in, the `Panel` that was known on a date out.

Read `panel.py` first, and then `dataset.py`.
"""
