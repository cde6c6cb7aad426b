"""Stored results in, one self-contained HTML page out.

Read `document.py` first, which lists the sections.
"""
