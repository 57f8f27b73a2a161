"""Repeated fits: finding their items, running them anywhere, and taking their results together."""
