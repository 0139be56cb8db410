"""How a fit of a Dask frame answers the questions that need its rows.

Each block gets a copy of the fit that has the block as its training rows, and is asked as a fit in
memory would be.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, TypeVar

from rcstat.design.on_dask import DaskSetup
from rcstat.design.setup import Setup, Training
from rcstat.design.source import Source
from rcstat.estimation.fit import HeldOut
from rcstat.estimation.loss import efficient_weights
from rcstat.fitted.arms import ArmsFit
from rcstat.fitted.fit import Fit
from rcstat.frames.columns import Label
from rcstat.frames.frame import Frame
from rcstat.frames.partitions import Partitions, empty_of, with_columns
from rcstat.inference.average import Average
from rcstat.inference.band import Band
from rcstat.inference.forecast import Forecaster
from rcstat.inference.populations import TARGETS
from rcstat.inference.total import TotalMean
from rcstat.nuisance.extension import Extension
from rcstat.nuisance.ready import ReadyModels
from rcstat.numerics.threads import one_thread

AnyFit = Fit | ArmsFit
Answer = TypeVar("Answer")
Refits = dict[Label, list[Forecaster]]


def _by_arm(fit: AnyFit) -> dict[Label, Fit]:
    return fit.fits if isinstance(fit, ArmsFit) else {fit.study.arms.treated: fit}


def _changed(fit: AnyFit, change: Callable[[Label, Fit], Fit], **others: Any) -> AnyFit:
    """Change each arm's fit, and with several arms some ``others`` of their fields."""
    fits = {label: change(label, each) for label, each in _by_arm(fit).items()}
    return replace(fit, fits=fits, **others) if isinstance(fit, ArmsFit) else fits.popitem()[1]


def _bare(_: Label, fit: Fit) -> Fit:
    forecaster = fit.forecaster.portable(with_mean=True, with_band=False)
    return Fit(fit.setup.without_rows(), fit.options, forecaster, fit.facts)


@dataclass(frozen=True)
class _Copier:
    """Gives a block to a fit that has no rows. It is what each worker is sent."""

    fit: AnyFit
    extension: Extension
    refits: Refits = field(default_factory=dict)

    def ask(self, question: Callable[[Any], Answer], block: Training) -> Answer:
        setup = replace(self.fit.setup, training=block)
        if isinstance(self.fit, Fit):
            return question(self._of_arm(self.fit, setup, self.extension.of_two(block.sample)))
        models, values = self.extension.of_arms(block.sample)
        fits = {}
        for place, (label, fit) in enumerate(self.fit.fits.items()):
            own = self._of_arm(fit, setup.against_control(label), models[place])
            fits[label] = replace(own, among_arms=values.of_arms([0, place + 1]))
        return question(replace(self.fit, setup=setup, fits=fits, nuisances=values))

    def _of_arm(self, fit: Fit, setup: Setup, models: ReadyModels) -> Fit:
        held_out = HeldOut(models.settled, efficient_weights(models.settled))
        estimate = replace(fit.estimate, held_out=held_out)
        sample = setup.rows("This").sample
        forecaster = Forecaster(estimate, fit.reference, sample, lender=fit.forecaster)
        refits = self.refits.get(fit.study.arms.treated)
        return replace(fit, setup=setup, forecaster=forecaster, refits=refits)


def _refits(with_bands: bool, fit: AnyFit) -> Refits:
    return {
        label: [each.portable(True, with_bands) for each in own.folds.fits]
        for label, own in _by_arm(fit).items()
    }


class Blocks:
    """The rows of a frame, and the subsample of some ``share`` of them that is held here."""

    def __init__(self, setup: DaskSetup, share: float, seed: int, progress: bool) -> None:
        self.share = share
        self._setup = setup
        self._seed = seed
        self._source = replace(setup.source, progress=progress)
        self._copier: _Copier | None = None
        self._refits: dict[bool, Refits] = {}

    def _with(self, columns: Iterable[str]) -> Source:
        """Return the source of further columns too. Dask may partition those in another way."""
        setup = self._setup
        source = self._source
        if set(columns) <= set(setup.columns):
            return source
        partitions = Partitions(with_columns(setup.data, [*setup.columns, *columns]))
        return Source.of(setup.study, partitions, source.progress).knowing(source.reader.whole)

    def everything(self) -> Training:
        """Bring all the rows and columns here."""
        source = self._with(Frame(empty_of(self._setup.data)).names).knowing(None)
        return replace(source.subsample(1.0, self._seed), notes=self._setup.notes)

    @cached_property
    def _subsample(self) -> Training:
        return replace(self._source.subsample(self.share, self._seed), notes=self._setup.notes)

    def subsample(self) -> Training:
        """Return the rows that are held here."""
        return self._subsample

    def run(self, function: Callable[[Training], Answer], columns: Iterable[str] = ()) -> Answer:
        """Return what a function gives on all rows. Their frames have some further ``columns``."""
        source = self._with(columns)
        is_own = source is self._source
        subsample = self._subsample if is_own else source.subsample(self.share, self._seed)
        with one_thread():
            return source.run(function, subsample)

    def with_fit(self, fit: AnyFit, extension: Extension) -> "Blocks":
        """Get ready to answer for a fit."""
        bare = _changed(fit, _bare, setup=fit.setup.without_rows(), nuisances=None)
        self._copier = _Copier(bare, extension)
        return self

    def ask(
        self, question: Callable[[Any], Answer], columns: Iterable[str], bands: bool | None
    ) -> Answer:
        """Put a question to the fit. Unless ``bands`` is None, it needs the held-out fits."""
        copier = self._copier
        assert copier is not None
        if bands is not None:
            bands = bands or True in self._refits
            if bands not in self._refits:
                self._refits[bands] = self.run(partial(copier.ask, partial(_refits, bands)))
            copier = replace(copier, refits=self._refits[bands])
        return self.run(partial(copier.ask, question), columns)


@dataclass(frozen=True)
class Gathered:
    """The fit of a frame that was small enough to bring here."""

    fit: AnyFit

    def ask(
        self, question: Callable[[Any], Answer], columns: Iterable[str], bands: bool | None
    ) -> Answer:
        """As ``Blocks.ask``."""
        return question(self.fit)


def _of_arm(label: Label, question: Callable[[Any], Answer], fit: AnyFit) -> Answer:
    return question(_by_arm(fit)[label])


def _to_be_saved(fit: Fit) -> tuple[Band, dict[str, Average]]:
    return fit.forecaster.band, {target: fit.average(target) for target in TARGETS}


@dataclass(frozen=True)
class Spread:
    """Takes questions to the rows, for all arms or for the one with some ``label``.

    It lends that arm's forecaster its further models.
    """

    rows: Blocks | Gathered
    label: Label | None = None
    total_mean: TotalMean | None = None

    def ask(
        self,
        question: Callable[..., Answer],
        *arguments: Any,
        columns: Iterable[str] = (),
        bands: bool | None = None,
    ) -> Answer:
        """Return ``question(fit, *arguments)`` as if the fit had all of its rows.

        It reads some further ``columns``. If it needs the held-out fits, ``bands`` says whether it
        needs their intervals too.
        """
        asked = partial(_with_arguments, question, arguments)
        if self.label is not None:
            asked = partial(_of_arm, self.label, asked)
        return self.rows.ask(asked, list(columns), bands)

    @cached_property
    def _further(self) -> tuple[Band, dict[str, Average]]:
        return self.ask(_to_be_saved)

    @property
    def band(self) -> Band:
        """The uncertainty of the log ratio."""
        return self._further[0]

    @property
    def averages(self) -> dict[str, Average]:
        """The overall ratio in each population."""
        return self._further[1]


def _with_arguments(question: Callable[..., Answer], arguments: Any, fit: AnyFit) -> Answer:
    return question(fit, *arguments)


def spread_out(fit: AnyFit, setup: DaskSetup, rows: Blocks | Gathered) -> AnyFit:
    """Take away the rows that a fit was made with here, and give it the way to them all."""

    def of_arm(label: Label, own: Fit) -> Fit:
        spread = Spread(rows, label, own.forecaster.total_mean)
        forecaster = Forecaster(replace(own.estimate, held_out=None), own.reference, lender=spread)
        facts = replace(own.facts, spreads=setup.spreads)
        return Fit(replace(setup, study=own.study), own.options, forecaster, facts, spread=spread)

    return _changed(fit, of_arm, setup=setup, nuisances=None, spread=Spread(rows))
