"""The absorption time of a birth–death chain as N grows."""
