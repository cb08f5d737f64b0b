"""What a simulation gives: its records, the estimates made from them, and its file."""
