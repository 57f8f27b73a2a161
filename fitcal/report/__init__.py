"""A stored result shown to people: in the terminal, as plots, as a page and as tables."""
