"""Data files as tables. A format is recognised by its content, never by the file's name.

1. `reader` recognises the format, and hands the file to its reader in `formats`.
2. That returns the types of `table`: a `DataFile` of `Table`s of `Column`s. Cells of text are still text.
3. `lookup` finds the column that a config asks for, and reads it as a `Series` in a definite unit. Only then does
   `cells` turn its text into numbers, so a column that no fit uses cannot cause an error. `headings` finds a unit
   in a column's name, and `flags` the numbers that stand for a missing value.
4. `shaping` stacks, joins and averages tables, and `terms` hands their columns to formulas.

`patterns` finds the files that a path with wildcards names, and `templates` matches a line or a cell against `like`.

What a file leaves ambiguous, such as 1,500 or 01/02/2024, is an error that names the key which settles it.
"""
