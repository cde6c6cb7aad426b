"""What `variational` and `gibbs` share: one model, its priors, and its regressions."""
