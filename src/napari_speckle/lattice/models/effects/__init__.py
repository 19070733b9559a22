"""The fixed effects: trends and covariates, and their design matrix."""
