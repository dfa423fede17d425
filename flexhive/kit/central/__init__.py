"""All homes as one programme in cvxpy, for protocols in which they disclose everything."""
