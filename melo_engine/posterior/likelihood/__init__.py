"""The fit of any family by its likelihood: prior, mode, profile and samplers."""
