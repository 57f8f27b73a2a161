"""Configs made from a few flags: one module for each of the commands that need no YAML."""
