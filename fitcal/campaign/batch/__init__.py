"""A batch of items, fitted together as far as they are alike. It gives what `worker` would give for each by itself.

1. `grouping` reads each item's rows, and binds the fit once for all those whose tables are alike.
2. `fit.stacked` solves each group as arrays. An item that proves to be no ordinary fit goes to `worker`.
3. `results` propagates the errors of a group as arrays too, and `lines` writes its records. That serves the linear method,
   for items that get no warning. Any other is finished by `worker`, from its solution in the group.

`running` takes a batch through these. Which way an item goes depends on that item alone, and so do its numbers.
"""
