"""The HTML report: stored results in, one self-contained page out."""
