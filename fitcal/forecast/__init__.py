"""Measurements that are yet to be made: simulating their data, and foreseeing their uncertainty.

For `fitcal simulate`, `design` makes a table of each fit's `simulate` entry, `simulation` fills in the column that
would be measured, and `writing` saves it. `truth` and `scan` do that for one scan, and `items` for a repeated fit.

For `fitcal plan`, `advice` leads, and `outlook` runs the analysis on such tables without noise. Then `target` finds how
far each source of error must shrink, `readings` how many rows that takes and where they tell most, and `repeats` how
many items. `blind_advice` forecasts the other ways to observe that `patterns` offers.
"""
