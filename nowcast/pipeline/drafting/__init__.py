"""The parts of a draft spec: finding the sources, guessing each series' settings, and writing it all down.

Read `../draft.py` first.
"""
