"""The record of a run, and the files that it is kept in."""
