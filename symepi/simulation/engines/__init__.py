"""One folder for each kind of network. In each, reference.py states the rules plainly and compiled.py is fast."""
