"""From what the user has to GVars with a covariance that can be trusted."""
