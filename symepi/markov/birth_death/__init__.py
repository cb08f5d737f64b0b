"""Birth–death chains: SI, SIS and `BirthDeath`."""
