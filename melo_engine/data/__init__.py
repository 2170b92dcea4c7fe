"""From columns of numbers to what a model can use, with the checks on the way."""
