"""Numerical methods for differential equations. They see a `Flow`, never a model."""
