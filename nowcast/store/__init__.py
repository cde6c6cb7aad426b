"""Output folders, saved models and locks."""
