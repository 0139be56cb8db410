"""From a model's set-up to its regularised fit."""

from dataclasses import replace
from typing import Any

import numpy as np

from rcstat.design.overview import Overview
from rcstat.design.setup import Setup
from rcstat.design.width import duplicates, require_sound_terms
from rcstat.estimation.decorrelated import decorrelate, marginal
from rcstat.estimation.fit import LASSO, LassoOptions
from rcstat.estimation.lasso_fit import fit_lasso
from rcstat.estimation.loss import Loss
from rcstat.estimation.term_space import TermSpace
from rcstat.exceptions import InputError, is_real, listed, noting, warn
from rcstat.fitted.fitting import make_record, prepare
from rcstat.fitted.options import FitArguments
from rcstat.fitted.sparse import SparseFit
from rcstat.formula.names import subjects
from rcstat.formula.terms import Terms
from rcstat.inference.multiplicity import any_term
from rcstat.inference.sparse_model import SparseEffectModel
from rcstat.language import FIT_REGULARIZED, literal, passed
from rcstat.numerics.arrays import number_of_units
from rcstat.numerics.screening import UNITS_FOR_EACH
from rcstat.numerics.threads import one_thread

_DUPLICATE = 0.999  # A correlation that allows for rounding after a change of units.


def make_sparse_fit(setup: Setup, arguments: FitArguments, alpha: Any, keep: Any) -> SparseFit:
    """Select the index, test every column, and warn of whatever makes the result unreliable."""
    if not setup.study.has_terms:
        raise InputError(
            f"{FIT_REGULARIZED} selects among terms, and the formula has none: use fit."
        )
    setup.require_two_arms(str(FIT_REGULARIZED))
    lasso = lasso_options(setup.study.terms, _penalty(alpha), _names(keep))
    _require_few_kept(setup, lasso)
    # R groups its columns into terms only after they have been read.
    require_sound_terms(setup.study, Overview(setup.rows("fit_regularized").sample))
    setup, options, (hazards,) = prepare(setup, arguments)
    options = replace(options, method=LASSO, lasso=lasso)
    training = setup.rows("fit_regularized")
    sample = training.sample
    with noting(training.notes):
        if twins := duplicates(setup.study, Overview(sample), _DUPLICATE):
            warn(
                "These columns are duplicates, or one measure in two units. Each is tested given "
                f"its twin, which hides a real modifier, so keep one of each set: {twins}."
            )
        estimate, path = fit_lasso(sample, options)
    held_out = estimate.rows()
    with one_thread():
        loss = Loss.build(sample, held_out.nuisances, held_out.weights)
        space = TermSpace.of(sample.covariates, lasso.terms, loss.information)
        slopes = decorrelate(loss, space, lasso.kept)
        alone = marginal(loss, space)
    estimate = replace(estimate, converged=estimate.converged and slopes.converged)
    effect_model = SparseEffectModel.of(estimate, sample)
    result = SparseFit(
        setup,
        options,
        effect_model,
        make_record(setup, options, estimate, hazards, held_out.nuisances),
        row_nuisances=held_out.nuisances,
        decorrelated=slopes,
        path=path,
        any_slope=any_term([slopes, alone], lasso.terms, effect_model.reference),
    )
    result.warn_of_overlap()
    return result


def lasso_options(terms: Terms, alpha: float | None, keep: list[str]) -> LassoOptions:
    """Return the options, with the terms that ``keep`` names found."""
    places = terms.places
    kept = sorted({label for name in keep for label in _named(terms, name)})
    return LassoOptions([np.array(each) for each in places.values()], kept, alpha)


def _named(terms: Terms, name: str) -> list[int]:
    """Find a term by its name, by one of its columns', or by that of the one variable in it."""
    places = terms.places
    names = terms.names
    bare = "".join(name.split())
    for matches in (
        lambda term: "".join(term.split()) == bare,
        lambda term: name in (names[place] for place in places[term]),
        lambda term: list(subjects(term)) == [name],
    ):
        if found := [label for label, term in enumerate(places) if matches(term)]:
            return found
    raise InputError(f"keep names {name!r}, which is not a term. They are {listed(list(places))}.")


def _names(keep: Any) -> list[str]:
    if keep is None:
        return []
    names = list(keep) if np.iterable(keep) and not isinstance(keep, str) else [keep]
    if not all(isinstance(name, str) for name in names):
        example = literal(["age", "sex"])
        raise InputError(f"keep must be a term's name, or a list of names, such as {example}.")
    return names


def _penalty(alpha: Any) -> float | None:
    if alpha is None:
        return None
    if not is_real(alpha) or not 0 < float(alpha) < 1e50:
        raise InputError(
            f"{passed('alpha', alpha)} cannot be used. It is the lasso's penalty: pass one number "
            "above zero, or leave it out to tune it. For no penalty, use fit."
        )
    return float(alpha)


def _require_few_kept(setup: Setup, lasso: LassoOptions) -> None:
    sample = setup.rows("fit_regularized").sample
    n_units = number_of_units(len(sample), sample.groups)
    n_kept = sum(len(lasso.terms[label]) for label in lasso.kept)
    if n_kept > (most := n_units // UNITS_FOR_EACH):
        raise InputError(
            f"keep leaves {n_kept:,} columns unpenalised, and these data can bear {most:,}. Keep "
            "fewer terms."
        )
