"""What stands in for the predictions of a fit that has no terms."""

from dataclasses import replace
from typing import Any, NoReturn

from rcstat.estimation.fit import HeldOut
from rcstat.exceptions import no_terms
from rcstat.inference.effect_model import EffectModel


class NoIndex(EffectModel):
    """It holds the estimate and the reference, and refuses all else."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise no_terms()

    predict = intervals = log_ratio = portable = without_rows = typical_rows = _refuse

    def with_held_out(self, held_out: HeldOut) -> EffectModel:
        return NoIndex(replace(self.estimate, held_out=held_out), self.reference)
