"""A stored result shown to people: in the terminal, as plots, as a page and as tables.

A result is shown from its `Record` alone, so one that was stored can be shown again without its data.

reading, rounding
    What all the forms share: which results, budgets and intervals to quote, and to how many digits.
answers
    What a run was made for, whether that can be trusted, and what limits it. Every form leads with these.
terminal, notebook
    The summary of a run. `text` aligns and wraps for the terminal.
writer
    Writes a results folder: the `tables`; then the `plots`, by way of `drawing`; and last the `page`, with its
    diagram of the `chain` and its `paragraph` for a paper.
campaign_table, series_table, blind_spots
    The items of repeated fits, the rows of series, and the errors that no residual shows, for any of those.
export
    Files for other programs.
advice, inspection, model_help
    The text of `fitcal plan`, `fitcal inspect` and `fitcal models`.
"""
