"""The jobs, which are also the Python API: a spec and dates in, a result that can be saved out.

One module a job, with the steps that they share beside them. Read `fit.py` first.
"""
