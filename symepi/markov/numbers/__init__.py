"""Numbers of any precision and any size, and formulas evaluated in them."""
