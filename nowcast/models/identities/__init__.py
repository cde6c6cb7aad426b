"""Any model in, a model out whose estimates obey accounting identities.

Read `identity.py` first, and then `model.py`.
"""
