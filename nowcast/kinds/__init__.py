"""Kinds of fitted model beyond the plain factor model."""
