"""Measurements that are yet to be made: simulating their data, and foreseeing their uncertainty.

For `fitcal simulate`, `design` makes a table of each fit's `simulate` entry, `simulation` fills in the column that
would be measured, and `writing` saves it.

For `fitcal plan`, `advice` runs the analysis on such tables without noise. Then `target` finds how far each source of
error must shrink, and `readings` how many rows that takes and where they tell most.
"""
