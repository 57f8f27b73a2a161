"""A reader for each format of file, and a writer for those that other programs need.

text, workbook
    Delimited text and xlsx. Both make rows of cells; `layout` finds the names, the units and the first row of data
    among them, and `grid` builds the table.
arrays
    FITS, ECSV and tables in memory, whose columns are typed already.
field_system, rxg, antab, antab_tables
    The files of VLBI stations. They are not tables, so each reader collects rows for `records` to build some from.
    `rxg` and `antab` also write.
"""
