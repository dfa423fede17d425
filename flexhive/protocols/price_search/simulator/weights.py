"""The weights of the cost to go, by least squares: Samadi (2015), equation 4.27."""

import numpy as np

from flexhive.arrays import Floats

_LEAST = 0.1  # a weight below 0 would make the upper block the cheaper


def fitted_weights(products: Floats, caution: float) -> Floats:
    """From `[ΦᵀΦ | ΦᵀV]`, for all features but the last, which no decision can change.

    `caution` pulls them towards 1, in shares of their mean square. At 0 this is plain regression.
    """
    squares, moments = products[:, :-1], products[:, -1]
    pull = np.append(np.full(len(moments) - 1, caution * squares.diagonal()[:-1].mean()), 0)
    change = np.linalg.lstsq(squares + np.diag(pull), moments - squares.sum(axis=1))[0]
    return (1 + change[:-1]).clip(_LEAST)
