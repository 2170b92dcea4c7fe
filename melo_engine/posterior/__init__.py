"""The posteriors of regressions and means, and MELO from their draws."""
