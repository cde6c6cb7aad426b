"""YAML in, validated and frozen settings out.

Read `spec.py` first, and then `loader.py`.
"""
