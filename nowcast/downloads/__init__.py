"""A service in, a file's content out. Nothing else in the package uses the network for data.

Read `web.py` first, then `fred.py`.
"""
