"""A study as plain data. The keys belong to the file format, and must not follow renamings."""

from collections.abc import Mapping
from typing import Any

from rcstat.design.expression import Expression
from rcstat.design.factor import Factor
from rcstat.design.labels import Arms
from rcstat.design.limits import MAX_COLUMNS
from rcstat.design.outcome import Outcome
from rcstat.design.roles import Roles
from rcstat.design.safety import forbidden_part
from rcstat.design.study import Study
from rcstat.design.terms import Block, Terms
from rcstat.exceptions import InputError, listed

Document = dict[str, Any]
_ROLES = ("propensity", "exposure", "weights", "groups")


def pick(source: Any, *names: str) -> Document:
    """Return some attributes, by name."""
    return {name: getattr(source, name) for name in names}


def describe_study(study: Study) -> Document:
    """Turn a study into plain data."""
    return {
        "outcome": {**_describe_expression(study.outcome.expression), "event": study.outcome.event},
        "arms": pick(study.arms, "column", "control", "treated"),
        "terms": _describe_terms(study.terms),
        "confounders": _describe_terms(study.confounders),
        "roles": pick(study.roles, *_ROLES),
        **pick(study, "numeric", "higher_is_better", "by_position"),
    }


def _describe_expression(expression: Expression) -> Document:
    if part := forbidden_part(expression):
        raise InputError(
            f"The term {expression.name!r} cannot be saved: a file may not hold {part}. Put that "
            "step in a function of your own, or compute the column first, and fit again."
        )
    return {**pick(expression, "name", "code", "states"), "functions": list(expression.externals)}


def _describe_terms(terms: Terms) -> Document:
    return {
        "factors": [
            _describe_expression(factor.expression) | pick(factor, "levels", "rowwise")
            for factor in terms.factors
        ],
        "blocks": [pick(block, "term", "names", "factors", "contrasts") for block in terms.blocks],
    }


def restore_study(saved: Document, functions: Mapping[str, Any]) -> Study:
    """Rebuild a study, refusing any code beyond the known transforms and ``functions``."""
    arms = saved["arms"]
    return Study(
        Outcome(_restore_expression(saved["outcome"], functions), saved["outcome"]["event"]),
        Arms(arms["column"], arms["control"], arms["treated"]),
        _restore_terms(saved["terms"], functions),
        _restore_terms(saved["confounders"], functions),
        Roles(*(saved["roles"][role] for role in _ROLES)),
        list(saved["numeric"]),
        bool(saved["higher_is_better"]),
        bool(saved["by_position"]),
    )


def _restore_expression(saved: Document, functions: Mapping[str, Any]) -> Expression:
    if absent := [name for name in saved["functions"] if not callable(functions.get(name))]:
        raise InputError(
            f"The term {saved['name']!r} calls {listed(absent)}, and a file holds no code. Pass it "
            f"in again: load(path, functions={{{absent[0]!r}: {absent[0]}}})."
        )
    parts = (part for state in saved["states"] for part in state.values())
    if any(isinstance(part, list) and len(part) > 2 * MAX_COLUMNS for part in parts):
        raise ValueError("a transform has too many knots")
    externals = {name: functions[name] for name in saved["functions"]}
    expression = Expression(str(saved["name"]), saved["code"], externals, list(saved["states"]))
    if part := forbidden_part(expression):
        raise InputError(
            f"The file's term {expression.name!r} holds code that save() never writes: {part}. It "
            "was not run. Do not trust this file."
        )
    return expression


def _restore_terms(saved: Document, functions: Mapping[str, Any]) -> Terms:
    factors = [
        Factor(_restore_expression(each, functions), each["levels"], bool(each["rowwise"]))
        for each in saved["factors"]
    ]
    blocks = [Block(b["term"], b["names"], b["factors"], b["contrasts"]) for b in saved["blocks"]]
    for block in blocks:
        for place, contrast in zip(block.factors, block.contrasts, strict=True):
            n_levels = len(factors[place].levels or [])
            if n_levels != (0 if contrast is None else len(contrast)):
                raise ValueError(f"the coding of {block.term!r} does not match its levels")
    terms = Terms(factors, blocks)
    if len(terms.names) > 2 * MAX_COLUMNS:
        raise ValueError("it has too many columns")
    return terms
