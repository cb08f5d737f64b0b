"""The numerics of exact likelihoods: the states that data allow, and the flow of probability through them."""
