"""One fit, from its entry in the config to its estimates. The stages, in order:

1. `names` parses the formulas and settles what each name stands for. It makes a `ParsedFit`.
2. `rows` reads the columns, and selects the rows.
3. `bind` checks the units and compiles the formulas. It makes a `BoundFit`.
4. `solve` finds the optimum and the draws, once what the fit is given is known: that is a `PreparedFit`.
5. `diagnose` gives the verdict on convergence, and the warnings.

The first three run before anything is fitted, so that all of a config's errors are reported together.
"""
