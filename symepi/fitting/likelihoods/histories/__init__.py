"""Complete histories: reading them, playing them back for each rule's time at risk, and their likelihood."""
