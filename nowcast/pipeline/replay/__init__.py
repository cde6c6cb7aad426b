"""The parts of a backtest: its candidates, dates and outcomes, its tasks, and the ways to run them."""
