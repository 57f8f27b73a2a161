"""A stored result shown to people: in the terminal, as plots, as a page and as tables.

A result is shown from its `Record` alone, so one that was stored can be shown again without its data.

reading, rounding
    What all the forms share: which results, budgets and intervals to quote, and to how many digits.
terminal, notebook
    The summary of a run. `text` aligns and wraps for the terminal.
writer
    Writes a results folder: the `tables`; then the `plots`, by way of `drawing`; and last the `page`.
campaign_table
    The items of repeated fits, for any of those.
export
    Files for other programs.
advice, inspection, model_help
    The text of `fitcal plan`, `fitcal inspect` and `fitcal models`.
"""
