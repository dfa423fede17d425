"""The aggregator side: the cost of supply, the stopping rule and the `Fleet` interface."""
