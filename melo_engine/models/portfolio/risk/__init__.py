"""The risk of weights, by the sample's own returns and never by a shrunk covariance."""
