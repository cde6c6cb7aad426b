"""The filter, smoother and sampler: arrays in, arrays out. All compiled code is here."""
