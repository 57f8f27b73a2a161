"""One fit, from its entry in the config to its estimates. The stages, in order:

1. `names` parses the formulas and settles what each name stands for. It makes a `ParsedFit`, and `arguments` checks it.
2. `rows` reads the columns from one of the run's `files`, and selects the rows.
3. `bind` checks the units and compiles the formulas, by way of `scope`, `parameters` and `noise`. It makes a `BoundFit`.
4. `solve` runs once what the fit is given is known. `problem` writes the residuals, after `scatter` and `spikes` if the
   noise asks for them; `starts` and `solution` find the optimum; `estimates`, `views` and `record` hold what comes out.
5. `diagnose` gives the verdict on convergence, and the warnings.

The first three run before anything is fitted, so that all of a config's errors are reported together.
"""
