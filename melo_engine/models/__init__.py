"""One module or package for each model."""
