"""Named quantities: inputs of every kind, and the formulas that derive others from them."""
