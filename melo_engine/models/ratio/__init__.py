"""Any ratio of expressions in a model's parameters."""
