"""A job's result in, a rich renderable out: one module a command.

Read `parts.py` first, which keeps users' text from being read as markup.
"""
