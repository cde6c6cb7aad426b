"""A panel in, a model built on other estimators' models out.

Read `pool.py` first, and then `bridge.py` and `equations.py`.
"""
