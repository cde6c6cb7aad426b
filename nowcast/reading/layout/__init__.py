"""Reading, step 3: a grid in any layout to tables with one column of dates and one row of names.

Read `anatomy.py` first, which calls the others.
"""
