"""Specs and past dates in, scored forecasts out.

Read `chains.py` first, which cuts a backtest into tasks, and then `tasks.py`.
"""
