"""An undersmoothed model's last step: the mean residual of each row's neighbours.

Trees approach a slanted or curved edge slowly, and stall while much of it is left. A mean over fine
cells needs no signal to find it. Averaged shifted histograms (Scott, 1985) give that in one pass.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rcstat.nuisance.task import Task
from rcstat.numerics.arrays import Floats, Ints, number_of_units, take_rows
from rcstat.numerics.bins import Bins

_N_GRIDS = 12
_N_BINS = 255
_MOST_COLUMNS = 5  # In one grid.
_EVENTS_IN_CELL = 8
_PRIOR_EVENTS = 2

# For each of a grid's columns, by its place: what each bin adds to the number of the cell.
Grid = dict[int, Ints]


@dataclass(frozen=True)
class _Grids:
    """Grids on the quantile ``bins`` of some ``axes`` (p, d), each shifted in its own way."""

    axes: Floats
    bins: Bins
    grids: list[Grid]

    @classmethod
    def learn(cls, columns: Floats, axes: Floats, n_cells: float) -> "_Grids":
        along = columns @ axes
        bins = Bins.learn(along, _N_BINS)
        seen: list[Ints] = [np.flatnonzero(np.bincount(own)) for own in bins(along).T]
        rng = np.random.default_rng(0)
        return cls(axes, bins, [_grid(seen, n_cells, rng) for _ in range(_N_GRIDS)])

    def cells(self, columns: Floats) -> Iterator[tuple[Ints, int]]:
        """Yield each grid's cell for some rows, and its number of cells."""
        bins = self.bins(columns @ self.axes).T
        for grid in self.grids:
            cells = np.sum([codes.take(bins[place]) for place, codes in grid.items()], axis=0)
            yield cells, 1 + sum(codes[-1] for codes in grid.values())


def _grid(seen: list[Ints], n_cells: float, rng: np.random.Generator) -> Grid:
    """Cut the columns evenly by rank. One with few values is cut between them all."""
    places = sorted(rng.permutation(len(seen))[:_MOST_COLUMNS], key=lambda place: len(seen[place]))
    bins = np.arange(_N_BINS)
    grid: Grid = {}
    stride = 1
    for done, place in enumerate(places):
        pieces = min(max(n_cells, 1) ** (1 / (len(places) - done)), len(seen[place]))
        codes = (bins * pieces / _N_BINS + rng.random()).astype(np.intp)
        if pieces == len(seen[place]):
            codes = seen[place][:-1].searchsorted(bins)
        grid[place] = stride * codes
        stride *= codes[-1] + 1
        n_cells /= pieces
    return grid


@dataclass(frozen=True)
class CellMeans:
    """The mean working residual in each cell of each grid. It holds no rows."""

    grids: _Grids
    tables: list[Floats]

    def __call__(self, columns: Floats) -> Floats:
        """Return some rows' steps (m,)."""
        by_grid = zip(self.tables, self.grids.cells(columns), strict=True)
        return np.mean([table[cells] for table, (cells, _) in by_grid], axis=0, dtype=float)


@dataclass(frozen=True)
class LocalMeans:
    """Held-out ``residuals`` and their ``variances`` (n,), in effective events, and their grids."""

    task: Task
    grids: _Grids
    residuals: Floats
    variances: Floats

    @classmethod
    def of(cls, task: Task, means: Floats, axes: Floats) -> "LocalMeans":
        """Size the cells of some ``axes`` (p, d), so that the step adds little noise."""
        rows = np.arange(len(task.target))
        own = task.observed(means, rows)
        residuals, variances = task.residuals(rows, own), task.weights * task.variance(own)
        in_events = variances.sum() / (residuals @ residuals + 1e-300)
        known = np.flatnonzero(task.weights)
        units = number_of_units(len(known), task.groups_of(known))
        events = min(in_events * variances.sum(), units)
        variances, residuals = np.array([variances, residuals]) * events / variances.sum()
        n_cells = events / _EVENTS_IN_CELL
        if axes.shape[1] == 1:  # One axis needs no more, and its grids would differ little.
            n_cells = min(n_cells, np.sqrt(events))
        grids = _Grids.learn(task.columns, axes, n_cells)
        return cls(task, grids, residuals, variances)

    def held_out(self) -> Floats:
        """Return each row's step (n,), from the rows of other clusters."""
        groups = self.task.groups
        steps = np.zeros(len(self.residuals))
        for cells, n_cells in self.grids.cells(self.task.columns):
            own = None
            if groups is not None:
                own = np.unique(groups.astype(np.int64) * n_cells + cells, return_inverse=True)[1]
            residuals, variances = (
                np.bincount(cells, each)[cells]
                - (each if own is None else np.bincount(own, each)[own])
                for each in (self.residuals, self.variances)
            )
            steps += residuals / (variances + _PRIOR_EVENTS)
        return steps / _N_GRIDS

    def trained(self, train: Ints) -> CellMeans:
        """Return the means of some rows."""
        tables = []
        for cells, n_cells in self.grids.cells(take_rows(self.task.columns, train)):
            residuals, variances = (
                np.bincount(cells, each[train], n_cells)
                for each in (self.residuals, self.variances)
            )
            tables.append((residuals / (variances + _PRIOR_EVENTS)).astype("f4"))
        return CellMeans(self.grids, tables)
