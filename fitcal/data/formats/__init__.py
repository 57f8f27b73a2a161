"""A reader for each format of file, and a writer for those that other programs need."""
