"""The search for the point at which a rising, piecewise-linear function crosses zero."""

from flexhive.compiled import kernel

MOST_STEPS = 200  # halving alone exhausts a float long before
TOLERANCE = 1e-12  # of a device's whole range of energy


@kernel
def refine(
    guess: float, excess: float, slope: float, low: float, high: float
) -> tuple[float, float, float]:
    """The next guess and its bracket: Newton's, which is exact on the right piece, or halving."""
    if excess > 0:
        high = guess
    else:
        low = guess
    if slope > 0 and low < guess - excess / slope < high:
        return guess - excess / slope, low, high
    return 0.5 * (low + high), low, high
