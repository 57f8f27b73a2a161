"""Repeated fits: finding their items, running them anywhere, and taking their results together.

A fit with `each` is repeated over its items: files, values of a column, or response columns. An item's `fields` say
which it is, such as {antenna: ca01, band: 6cm}, and its `key` joins them: "ca01,6cm". (The manual and the messages
call the fields "keys" too.) An error is shared if several items have it, and otherwise an item's own.

1. `items` finds the items, with `patterns` for those that are files. `item_inputs` reads the inputs that each has for
   itself, and `matching` finds its partner in an earlier repeated fit.
2. `repeated` checks the fit's entry on a few of them, before anything runs.
3. `running` sends them in batches to `executors`, where `worker` fits each. The outcome comes back as `packing` and
   `record` describe, and is kept in the `cache`. The whole is a `Campaign`.
4. `table` lays the results out with a row for each item. `reductions` takes means over them, and
   `pooled_noise` allows for weights that rest on a few rows.
5. `fit_to_items` fits a model to them, with their errors as `item_errors` divides them; `fit_to_items_run` runs it.
   `item_noise` then makes its noise one with theirs, and `second_look` judges its warnings.
6. `shared_rows` finds the fits and items that have used the same rows of a file. It and `item_noise` take each row's
   part in a fit's noise from `influence`.
"""
