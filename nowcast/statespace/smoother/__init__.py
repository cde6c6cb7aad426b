"""The steps behind `Posterior`, which solves one sparse linear system for all periods. Read `elimination.py` first."""
