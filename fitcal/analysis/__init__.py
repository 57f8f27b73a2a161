"""The graph of named quantities: `building` makes it from a config, `evaluation` runs it, and `recording` keeps that."""
