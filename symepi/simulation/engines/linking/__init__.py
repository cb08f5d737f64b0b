"""The engines of `ActiveLinking`."""
