"""A panel and the vintage before it in, findings out.

Read `panel_checks.py` first.
"""
