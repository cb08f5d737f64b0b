"""The engines of `PreferredDegree`."""
