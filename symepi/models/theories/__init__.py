"""The theories: each closes a model's events into differential equations, and knows what it assumes."""
