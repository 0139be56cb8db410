"""Which GLMs to boost, and how far."""

import numpy as np

from rcstat.design.sample import Sample
from rcstat.exceptions import InputError, warn
from rcstat.nuisance.boosting import lightgbm
from rcstat.nuisance.glm import GLMLearner
from rcstat.nuisance.growth import Grown, Growth, Plan
from rcstat.nuisance.held_out import all_held_out
from rcstat.nuisance.roughness import MIN_TESTED_ROWS, Roughness
from rcstat.nuisance.spec import Nuisance
from rcstat.nuisance.task import Given, Learners
from rcstat.nuisance.values import propensity_bounds

_ARM, _OUTCOME = 0, 1


def escalate(sample: Sample, spec: Nuisance, glms: Learners, plan: Plan) -> Learners:
    """Boost the GLMs that are to be, and those of ``"auto"`` that need it. Warn of what is left."""
    first, second = glms.every[:2]
    is_tested = len(sample) >= MIN_TESTED_ROWS
    choices = [
        choice if isinstance(learner, GLMLearner) else None
        for choice, learner in ((spec.propensity, first), (spec.outcome, second))
    ]
    asked = [choice == "boosting" for choice in choices]
    free = [choice == "auto" and is_tested for choice in choices]
    if not (is_tested or any(asked)):
        return glms
    rough = Roughness.of(sample, glms)
    # Where confounding is rough, bias is at stake. Otherwise only precision is.
    confounded = isinstance(first, Given) and first.boosted
    confounded |= any(free + asked) and (bool(rough.shared) or rough.is_bent)
    for_arm = asked[_ARM] or (free[_ARM] and (confounded or rough.in_propensity))
    for_outcome = asked[_OUTCOME] or (free[_OUTCOME] and (confounded or rough.in_outcome))

    found = glms
    if any(asked) or ((for_arm or for_outcome) and can_boost()):
        growth = Growth(sample, rough.focus(), plan)
        if for_arm and isinstance(first, GLMLearner):
            # Two models on the same curves would err alike, and their errors' product is the bias.
            start = first.without_bends()
            trees = growth.best(start, start.task, *all_held_out([start]))
            if asked[_ARM] or trees.is_better:
                found = _with(found, _ARM, trees.finish())
            confounded |= trees.is_better
        if confounded and (asked[_OUTCOME] or free[_OUTCOME]):
            for_control, for_treated = propensity_bounds(sample)
            propensity = found.held_out[_ARM].means[0].clip(for_treated, 1 - for_control)
            grown = growth.until_still(second, rough.outcome, glms.held_out[_OUTCOME], propensity)
            found = _with(found, _OUTCOME, grown)
        elif for_outcome:
            trees = growth.best(second, rough.outcome, glms.held_out[_OUTCOME])
            if asked[_OUTCOME] or trees.is_better:
                found = _with(found, _OUTCOME, trees.finish())
    if is_tested:
        (rough if found is glms else Roughness.of(sample, found)).warn_of_shared()
    return found


def _with(learners: Learners, place: int, grown: Grown) -> Learners:
    every = [grown.learner if k == place else each for k, each in enumerate(learners.every)]
    noise = float(np.hypot(learners.noise, grown.noise))
    return Learners(every, learners.held_out | {place: grown.prediction}, noise)


def can_boost() -> bool:
    """Say whether the booster loads. If not, warn that the GLMs must do."""
    try:
        lightgbm()
    except InputError as error:
        warn(f"A nuisance GLM misses a pattern, which may bias the results. {error}")
        return False
    return True
