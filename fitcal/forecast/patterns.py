"""Other ways to observe a planned scan. Each takes as many rows as before, at the same times."""

import re
from dataclasses import dataclass, replace

import numpy as np

from fitcal import units
from fitcal.arrays import Array, Indices
from fitcal.data import lookup
from fitcal.data.lookup import Request
from fitcal.fit.bind import BoundFit
from fitcal.fit.parsed import ParsedFit, request_for
from fitcal.forecast.design import Design, in_unit
from fitcal.forecast.readings import SPREAD, Places
from fitcal.models.common import TIME
from fitcal.physics.sky import fold_elevation

_POINTING = ("elevation", "zenith_angle", "airmass")  # the columns by which a tip may say where it points


@dataclass(frozen=True)
class Scan:
    """The `design` of the fit `parsed`."""

    parsed: ParsedFit
    design: Design

    def _planned(self, request: Request) -> str | None:
        """The design's own name for a column, which may be an alias of the model's."""
        return next((column.name for _, column in lookup.find(self.parsed.file, request)), None)

    @property
    def _swept(self) -> tuple[str, str] | None:
        """The column that the scan moves through, as the model names it and as the design does."""
        columns = self.parsed.columns
        name = next((name for name in (*_POINTING, "position") if name in columns), None)
        return (name, planned) if name and (planned := self._planned(columns[name])) else None

    def _reordered(self, rows: Indices) -> Design:
        """With each scan made of these `rows` of it, (rows,). Times stay as they are."""
        design, spec = self.design, self.parsed.spec
        times = {self._planned(request_for(TIME.name, spec, TIME.aliases))}
        times |= set(re.findall(r"\w+", spec.noise.along or ""))
        times -= set(self._swept or ())
        values = {
            name: column if name in times else column.reshape(design.items, -1)[:, rows].ravel()
            for name, column in design.values.items()
        }
        return replace(design, values=values)

    def there_and_back(self) -> Design | None:
        """Every other row on the way out, and the rest on the way back. A scan that turns already is left as it is."""
        if self._swept is None:
            return None
        design = self.design
        column = design.values[self._swept[1]].reshape(design.items, design.repeat, -1)[0]
        steps = np.diff(column[0])
        if steps.min(initial=0) < 0 < steps.max(initial=0):
            return design
        rows = np.arange(column.size).reshape(column.shape)
        return self._reordered(np.hstack([rows[:, ::2], rows[:, 1::2][:, ::-1]]).ravel())

    def crowded(self, fit: BoundFit, places: Places) -> Design:
        """With all but `SPREAD` of the rows that `fit` uses moved to those nearest to the `places`, in their order."""
        x, used = fit.rows.values[places.column], fit.rows.positions
        weights = np.full(len(x), SPREAD / len(x))
        for place, share in places.shares:
            nearest = x == x[np.argmin(np.abs(x - place))]
            weights += (1 - SPREAD) * share * nearest / nearest.sum()
        rows = np.arange(len(self.design.values[self.design.reading]))
        rows[used] = used[
            np.searchsorted(weights.cumsum(), (np.arange(len(x)) + 0.5) / len(x) * weights.sum())
        ]
        return self._reordered(rows)

    @property
    def elevations(self) -> Array | None:
        """(rows,): degrees above the nearer horizon, if the scan is a tip."""
        if self.parsed.spec.model != "tip" or self._swept is None:
            return None
        kind, name = self._swept
        values = self.design.values[name]
        if kind == "airmass":
            return np.degrees(np.arcsin(np.minimum(1 / values, 1)))
        angle = in_unit(values, self._angle_unit(name), units.DEGREE)
        return np.asarray(fold_elevation(angle if kind == "elevation" else 90 - angle))

    def _angle_unit(self, name: str) -> units.Unit:
        return units.parse_unit(self.design.units[name] or "deg")

    def down_to(self, limit: float) -> Design:
        """A tip drawn together toward its highest elevation, so that its lowest is `limit`, in degrees."""
        old = self.elevations
        assert old is not None
        assert self._swept is not None
        (kind, name), top = self._swept, old.max()
        new = top - (top - old) * (top - limit) / (top - old.min())
        if kind == "airmass":
            values = 1 / np.sin(np.radians(new))
        else:
            unit = self._angle_unit(name)
            zenith = 90.0 if kind == "elevation" else 0.0
            side = np.sign(in_unit(self.design.values[name], unit, units.DEGREE) - zenith)
            values = in_unit(zenith + side * (90 - new), units.DEGREE, unit)
        return replace(self.design, values=self.design.values | {name: values})
