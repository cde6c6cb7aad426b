"""A panel in, a factor model whose parameters drift out.

Read `time_varying.py` first.
"""
