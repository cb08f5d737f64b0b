"""The engines of `Compartments` and `WellMixed`, where people are alike and only their counts matter."""
