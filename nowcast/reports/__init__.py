"""Results and stored tables in, something for people to read out. Nothing here runs a job.

Read `terminal/fit.py` first, or `page/document.py` for the HTML page.
"""
