"""Student's and binary posteriors, and MELO from their draws."""
