"""The engines of `AdaptiveNetwork`."""
