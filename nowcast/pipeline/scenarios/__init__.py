"""Values that are supposed, not published. Start with `scenario.py`, which applies `assumptions.py`."""
