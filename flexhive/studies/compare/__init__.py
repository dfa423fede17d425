"""`flexhive compare`: one scenario under many protocols."""
