"""A panel in, a posterior out: `variational` and `gibbs` share one model, its priors and its regressions.

Read `variational.py` first.
"""
