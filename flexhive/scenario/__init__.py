"""What is simulated: the schema, the time grid, file readers and generated populations."""
