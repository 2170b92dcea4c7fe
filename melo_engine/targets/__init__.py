"""What is estimated from a fit's parameters: ratios, their transforms and average effects."""
