"""How far to believe a fix: residual tests, gain, coverage and covariance."""
