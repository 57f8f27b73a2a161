"""A reader for each format of file, and a writer for those that other programs need.

text, workbook
    Delimited text and xlsx. Both make rows of cells, with `blanks` for text that has no other separator. `sections`
    finds the tables of a file or sheet, and `transposed` one that lies on its side. For each, `layout` finds the names,
    the units and the first row, and `grid` builds it. `gaps` and `summaries` account for the lines that are not rows,
    which `wording` helps to judge, and `doubts` lists the columns that could be read otherwise.
chosen_lines
    The lines that `lines` chooses in any text: split by the fields of a template, or else read as delimited text.
headers
    The keys and values above a table, in FITS cards or in metadata.
registered
    Readers of the user's own.
arrays
    FITS, ECSV and tables in memory, whose columns are typed already.
field_system, rxg, antab, antab_tables
    The files of VLBI stations. They are not tables, so each reader collects rows for `records` to build some from.
    `rxg` and `antab` also write. The parts of a log are read by the modules `field_system_*`.
"""
