"""A panel in, a factor model fitted by principal components or maximum likelihood out.

Read `em.py` first.
"""
