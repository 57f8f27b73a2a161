"""A second opinion on each fit, from plain lmfit and a long plain emcee run.

`plain_posterior` writes the likelihood again, `plain_runs` gives it to the two libraries, and `comparison` sets their
answers beside fitcal's. The first two import nothing of `inference` or `sampler`, and a test holds them to that.
`joint` makes the same comparison for the shared parameters of a joint fit. `opinions` has what both comparisons find,
and the tests by which they judge.
"""
