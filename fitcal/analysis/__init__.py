"""From a config to a result: the graph of quantities is bound to its data, checked, and evaluated."""
