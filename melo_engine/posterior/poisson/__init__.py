"""What a Poisson regression needs beside its likelihood: fixed effects, and dropped rows."""
