"""What the families share: a panel and settings in, a problem to solve and its starting values out.

Read `problem.py` first.
"""
