"""One fit, in the order of its stages: names, rows, bind, solve, diagnose."""
