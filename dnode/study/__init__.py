"""One Monte Carlo study: set-up, tracking, the reference, and the results folder."""
