"""A file in, its series out: bytes, a grid of cells, the table's anatomy, dates and numbers.

Read `table.py` first, which runs those steps.
"""
