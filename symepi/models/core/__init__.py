"""What every model and analysis shares: roles, start, end and clock; parameters, formulas and their values."""
