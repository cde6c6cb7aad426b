"""Nowcast late series with dynamic factor models, and explain why the estimate moved."""
