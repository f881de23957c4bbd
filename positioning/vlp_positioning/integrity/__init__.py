"""How far to believe a fix: hypotheses, residual tests, confirmation and covariance."""
