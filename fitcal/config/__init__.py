"""The config: YAML with line numbers, its schema, and values written with an uncertainty."""
