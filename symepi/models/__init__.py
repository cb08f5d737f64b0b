"""The model classes: from rules to formulas, and `bind`."""
