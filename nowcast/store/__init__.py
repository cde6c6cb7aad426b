"""Tables and models in, folders that appear whole or not at all out, and back again.

Read `folders.py` first, and `models.py` for what must stay compatible.
"""
