"""Out-of-sample accuracy on four public panels. docs/methods/accuracy.md gives the method and the figures."""
