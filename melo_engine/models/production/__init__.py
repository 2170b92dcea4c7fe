"""The profit-maximising input of a quadratic production function."""
