"""The chain of any disease, state by state."""
