"""A fitted model and two panels in, why the nowcast moved out; or one panel in, and what may move it next.

Read `news.py` first.
"""
