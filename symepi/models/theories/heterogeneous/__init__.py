"""The theories of `AdaptiveNetwork` that follow nodes by their degree."""
