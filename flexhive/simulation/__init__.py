"""One run from end to end: check the input, negotiate, and write the results."""
