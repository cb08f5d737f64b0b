"""The graphs on which the engines in degree/ and network/ run."""
