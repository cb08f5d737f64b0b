"""SIR outbreaks, which never return to a state."""
