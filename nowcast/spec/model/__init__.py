"""The spec's `model` in, one estimator's settings out.

Read `estimators.py` first, which lists them.
"""
