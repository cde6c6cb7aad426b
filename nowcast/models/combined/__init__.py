"""Models built on other models: regressions on a filled panel, sums of parts, and pools.

A panel in, its cells' distribution out, as for any model. Read `pool.py` first, and then `bridge.py`.
"""
