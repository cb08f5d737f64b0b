"""Symbols, rule text, closures, reproduction numbers, LaTeX and kernels: mathematics that knows no model."""
