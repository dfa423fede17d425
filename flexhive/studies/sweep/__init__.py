"""`flexhive sweep`: one scenario over a grid of values and seeds."""
