"""Seasonal and calendar adjustment: a panel in, each series' factors out, past and projected.

Read `factors.py` first, for what a fit stores, and then `estimation.py`, which runs the steps:

1. `calendars` makes the regressors for trading days and holidays.
2. `regression` chooses among them, and fills the series' gaps.
3. `x13` estimates the factors. The simpler method is in `estimation.py`.

`tables` describes the result.
"""
