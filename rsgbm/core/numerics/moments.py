"""Running means and covariances, for estimates with control variates in constant memory."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from rsgbm.base.checks import Array


@dataclass(frozen=True, eq=False)
class Moments:
    """Means and centred sums of products of responses y and controls x, over n draws."""

    n: int
    y: Array
    x: Array
    yy: Array
    yx: Array
    xx: Array

    def __add__(self, other: "Moments") -> "Moments":
        """The moments of both samples together. Centring the sums avoids a loss of digits."""
        n = self.n + other.n
        dy, dx, weight = other.y - self.y, other.x - self.x, self.n * other.n / n
        return Moments(
            n,
            self.y + dy * (other.n / n),
            self.x + dx * (other.n / n),
            self.yy + other.yy + weight * dy * dy,
            self.yx + other.yx + weight * np.outer(dy, dx),
            self.xx + other.xx + weight * np.outer(dx, dx),
        )

    def estimate(self, known: Array) -> tuple[Array, Array]:
        """The regression of y on x, read where x has its `known` mean, and its standard error."""
        # The controls are scaled alike before inverting, and one that never varied is left out.
        scale = np.sqrt(self.xx.diagonal())
        scale = np.where(scale > 0, scale, np.inf)
        scales = np.outer(scale, scale)
        inverse = np.linalg.pinv(self.xx / scales, 1e-10, hermitian=True) / scales
        slope, miss = self.yx @ inverse, self.x - known
        residual = np.maximum(self.yy - (slope * self.yx).sum(axis=1), 0)
        variance = residual / (self.n - 1 - len(known)) * (1 / self.n + miss @ inverse @ miss)
        return self.y - slope @ miss, np.sqrt(variance)


def moments_of(responses: Iterable[Array], controls: Array) -> Moments:
    """`controls` is (controls, draws); each response is (draws,) or (several, draws)."""
    x = controls.mean(axis=1)
    controls = controls - x[:, None]
    y, yy, yx = [], [], []
    for response in map(np.atleast_2d, responses):
        y.append(response.mean(axis=1))
        centred = response - y[-1][:, None]
        yy.append(np.einsum("ij,ij->i", centred, centred))
        yx.append(centred @ controls.T)
    means, squares, products = map(np.concatenate, (y, yy, yx))
    return Moments(controls.shape[1], means, x, squares, products, controls @ controls.T)
