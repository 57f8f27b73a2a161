"""The GUM: distributions, draws of inputs, linear budgets, summaries and pooling. It knows nothing of fits."""
