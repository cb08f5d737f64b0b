"""The theories of `PreferredDegree`, a module each, all built from the rules in `rules`."""
