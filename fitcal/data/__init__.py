"""Data files as tables. A format is recognised by its content, never by the file's name."""
