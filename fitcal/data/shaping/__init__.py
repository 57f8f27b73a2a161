"""From the files that an instrument wrote to the table that a fit or a series takes.

Every `data` entry goes through the same steps, which `pipeline` calls in this order. Each takes a `DataFile` of one
table and returns another.

1. `naming` gives the config's columns their names and units, and turns the text of those in use into numbers.
2. `spectra` gives each channel a row.
3. `stacking` makes one table of several.
4. `joining` adds the columns of other tables, from the rows that `matching` finds.
5. `computing` adds those that are formulas,
6. and keeps the rows that meet `where`.
7. `averaging` leaves one row for each of the `groups`.

Only `where` removes a row. One that cannot be used is marked with the reason, among its table's `faults`, and keeps its
file and line. `context` has what the steps need to know of the config, and `sheet` what they all do to a table.
"""
