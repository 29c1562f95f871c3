"""In situ adaptive tabulation (ISAT) of any function."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bridge.diagnostics import UsageError

Floats = NDArray[np.float64]

# An ellipsoid grows, and passes an audit, only where the error is below this share of the tolerance.
_MARGIN = 0.8
_GROWN_AT_ONCE = 4
_BLENDED = 3
_DIFFERENCE_STEP = 1e-7


class Isat:
    """Stands in for a slow function of a vector, and learns it from the queries that it gets.

    A record is a value, a Jacobian and an ellipsoid in which they are trusted. A query in an ellipsoid is
    retrieved. Any other is evaluated, and then either grows ellipsoids or becomes a record.

    Growth alone overshoots, so the tolerance is an aim, not a guarantee. Two things keep misses rare. An
    answer blends the nearest records, each with the curvature that its neighbours show. And each record is
    audited against the function at its retrievals number 1, 4, 9, 16..., and shrunk if it fails.

    tolerance: the largest absolute error of any component of the value.
    jacobian: gives the derivatives, a row for each component. Without it, differences are taken.
    scale: the size of each argument, if they differ much from 1.
    memory: in megabytes. A full table still retrieves and grows, and evaluates the rest.
    """

    def __init__(
        self,
        function: Callable[[Floats], ArrayLike],
        tolerance: float,
        *,
        jacobian: Callable[[Floats], ArrayLike] | None = None,
        scale: ArrayLike = 1.0,
        memory: float = 16.0,
    ) -> None:
        for name, value in (("tolerance", tolerance), ("scale", scale), ("memory", memory)):
            numbers = np.asarray(value)
            if numbers.dtype.kind not in "iuf" or not (np.isfinite(numbers) & (numbers > 0)).all():
                raise UsageError(f"the {name} must be positive and finite, not {value!r}")
        self._function, self._jacobian, self._tolerance = function, jacobian, tolerance
        self._scale, self._bytes = np.asarray(scale, float), memory * 2**20
        self._table: NDArray[Any] | None = None
        self._shape: tuple[int, ...] = ()
        self.records = 0
        self.retrievals = 0
        self.evaluations = 0
        """Calls of the function, those for differences and audits included."""

    def __call__(self, x: ArrayLike) -> Any:
        point = self._point(x)
        record = self._covering(point)
        if record is None:
            return self._shaped(self._learn(point))
        answer = self._answer(point)
        self._rows["uses"][record] += 1
        uses = int(self._rows["uses"][record])
        if math.isqrt(uses) ** 2 != uses:
            self.retrievals += 1
            return self._shaped(answer)
        value = self._evaluate(point)
        if not np.abs(answer - value).max() <= _MARGIN * self._tolerance:
            self._stretch(record, point, 2.0)
            self._add(point, value)
        return self._shaped(value)

    def retrieve(self, x: ArrayLike) -> Any:
        """The table's answer, or None where it has none. Nothing is evaluated or learnt."""
        point = self._point(x)
        record = self._covering(point)
        return None if record is None else self._shaped(self._answer(point))

    @property
    def _rows(self) -> NDArray[Any]:
        assert self._table is not None
        return self._table[: self.records]

    def _point(self, x: ArrayLike) -> Floats:
        point = np.atleast_1d(np.asarray(x, float))
        expected = point.shape[:1] if self._table is None else self._table["x"].shape[1:]
        if point.shape != expected or self._scale.size not in (1, point.size):
            size = self._scale.size if self._scale.size > 1 else expected[0]
            raise UsageError(f"a query must be a vector of {size} numbers, not of the shape {point.shape}")
        return np.asarray(point / self._scale)

    def _shaped(self, value: Floats) -> Any:
        return value.reshape(self._shape)[()]

    def _evaluate(self, point: Floats) -> Floats:
        self.evaluations += 1
        value = np.array(self._function(point * self._scale), float)
        self._shape = value.shape
        return value.ravel()

    def _covering(self, point: Floats) -> int | None:
        """The record whose ellipsoid holds the point most deeply."""
        if not self.records:
            return None
        rows = self._rows
        offsets = np.einsum("rij,rj->ri", rows["ellipsoid"], point - rows["x"])
        depths = np.einsum("ri,ri->r", offsets, offsets)
        deepest = int(depths.argmin())
        return deepest if depths[deepest] <= 1 else None

    def _nearest(self, point: Floats, count: int) -> NDArray[np.intp]:
        offsets = self._rows["x"] - point
        return np.argsort(np.einsum("ri,ri->r", offsets, offsets))[:count]

    def _estimate(self, record: int, point: Floats) -> Floats:
        row = self._rows[record]
        step = point - row["x"]
        estimate: Floats = row["value"] + (row["slopes"] + step @ row["bend"] / 2) @ step
        return estimate

    def _answer(self, point: Floats) -> Floats:
        """A blend of the nearest records. The error of each grows with the cube of its distance."""
        near = self._nearest(point, _BLENDED)
        distances = np.linalg.norm(self._rows["x"][near] - point, axis=1) + 1e-300
        weights = (distances[0] / distances) ** 4
        answer: Floats = weights @ [self._estimate(k, point) for k in near.tolist()] / weights.sum()
        return answer

    def _learn(self, point: Floats) -> Floats:
        value = self._evaluate(point)
        near = self._nearest(point, _GROWN_AT_ONCE).tolist() if self.records else []
        good = [
            k for k in near if np.abs(self._estimate(k, point) - value).max() <= _MARGIN * self._tolerance
        ]
        for record in good:
            self._stretch(record, point, 1.0)
        if not good:
            self._add(point, value)
        return value

    def _stretch(self, record: int, point: Floats, depth: float) -> None:
        """Change an ellipsoid `|E (x - x₀)| ≤ 1` along one direction, so that the point has this depth."""
        row = self._rows[record]
        image = row["ellipsoid"] @ (point - row["x"])
        if length := np.linalg.norm(image):
            row["ellipsoid"] += (depth / length - 1) / length**2 * np.outer(image, image @ row["ellipsoid"])
            row["uses"] = 0

    def _add(self, point: Floats, value: Floats) -> None:
        n, m = len(point), len(value)
        if self._table is None:
            parts = {
                "x": (n,),
                "value": (m,),
                "slopes": (m, n),
                "bend": (m, n, n),
                "ellipsoid": (n, n),
                "uses": (),
            }
            layout = np.dtype([(name, float, shape) for name, shape in parts.items()])
            self._table = np.zeros(int(self._bytes // layout.itemsize), layout)
        if self.records == len(self._table) or not (np.isfinite(value).all() and np.isfinite(point).all()):
            return
        slopes = self._slopes(point, value)
        if not np.isfinite(slopes).all():
            return
        # At first, the region in which even a constant would do; and no wider than that of a slope of 1.
        ellipsoid = np.linalg.qr(np.vstack([slopes, np.eye(n)])).R / self._tolerance
        self._table[self.records] = (point, value, slopes, 0, ellipsoid, 0)
        self.records += 1
        for record in self._nearest(point, 2 * n + 3).tolist():
            self._fit_bend(record)

    def _slopes(self, point: Floats, value: Floats) -> Floats:
        if self._jacobian is not None:
            slopes = np.asarray(self._jacobian(point * self._scale), float)
            if slopes.size != len(value) * len(point):
                raise UsageError(
                    f"the Jacobian must have the shape {len(value), len(point)}, not {slopes.shape}"
                )
            return np.asarray(slopes.reshape(len(value), len(point)) * self._scale)
        steps = _DIFFERENCE_STEP * (1 + np.abs(point))
        changes = np.column_stack([self._evaluate(point + step) - value for step in np.diag(steps)])
        return np.asarray(changes / steps)

    def _fit_bend(self, record: int) -> None:
        """The second derivatives that best explain the Jacobians of the nearest records."""
        rows = self._rows
        row = rows[record]
        others = rows[self._nearest(row["x"], 2 * len(row["x"]) + 2)[1:]]
        steps = others["x"] - row["x"]
        weights = 1 / np.maximum(np.einsum("ri,ri->r", steps, steps), 1e-150)[:, None]
        if len(others) > len(row["x"]):
            changes = (others["slopes"] - row["slopes"]).reshape(len(others), -1)
            bend = np.linalg.lstsq(steps * weights, changes * weights, rcond=1e-2)[0]
            row["bend"] = bend.reshape(-1, *row["slopes"].shape).transpose(1, 0, 2)
