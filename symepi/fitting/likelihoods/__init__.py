"""The kinds of data, and the likelihood of each under a model."""
