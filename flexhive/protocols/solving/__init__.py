"""What protocols that plan centrally share. It loads cvxpy, so they import it only as they run."""
