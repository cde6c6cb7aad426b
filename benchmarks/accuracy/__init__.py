"""Out-of-sample accuracy on four public panels. docs/accuracy.md gives the method and the figures."""
