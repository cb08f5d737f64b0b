"""The engines of `WellMixed`."""
