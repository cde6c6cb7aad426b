"""A fitted model or a panel in, tables out. Nothing here asks which estimator made a model.

Read `nowcasts.py` first, and then `moves/news.py`.
"""
