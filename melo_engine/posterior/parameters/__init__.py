"""One interface to any fit's parameters, and a class for each kind of fit."""
