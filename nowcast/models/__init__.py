"""Fitted models: a panel in, the distribution of its every cell out.

Read `base.py` first, for the interfaces, and then `factor.py`.
"""
