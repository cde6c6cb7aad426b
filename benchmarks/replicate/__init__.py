"""One module a published result. Each has a `main` that prints our figures beside the published ones."""
