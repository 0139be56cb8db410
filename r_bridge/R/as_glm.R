# The generics that users try on any regression. Each gives our answer, or says why there is none.

fitted.rcstat_fit <- function(object, ...) {
  warn_dots(...)
  predict(object, type = "response")
}

residuals.rcstat_fit <- function(object, ...) {
  refuse(
    "The model is of a ratio, which no row shows, so it has no residuals. Use test_misfit(fit) or ",
    "diagnostics(fit)."
  )
}

logLik.rcstat_fit <- function(object, ...) {
  refuse("The model has no likelihood, and so no AIC. Compare fits with anova(smaller, larger).")
}

# The columns that Python was given.
training_values <- function(fit, names) {
  formula(fit) # A loaded model is refused there.
  if (is_pooled(fit)) refuse("A pooled fit has rows for each imputation. Ask fit$imputations[[1]].")
  lapply(fit$training$table$columns[names], function(column) c(unclass(column$values)))
}

weights.rcstat_fit <- function(object, type = "prior", ...) {
  warn_dots(...)
  if (!identical(type, "prior")) refuse("Only the prior, or sampling, weights are kept.")
  given <- training_values(object, object$roles$weights$name)
  by_row(if (length(given)) given[[1]] else rep(1, length(object$rows)), object, NULL)
}

model.matrix.rcstat_fit <- function(object, ...) {
  refuse_dots(...)
  side <- object$sides$terms
  columns <- do.call(cbind, training_values(object, side$columns))
  rownames(columns) <- object$row_names
  structure(columns, assign = match(side$labels, unique(side$labels)))
}

warn_unless_wald <- function(test) {
  if (!isTRUE(test %in% c("Chisq", "Wald", "none"))) {
    caution("There is no likelihood, so these are Wald tests. Leave out test.")
  }
}

term_table <- function(tests) {
  as_anova(test_columns(tests), "Wald test of each term, given all the others\n", tests$term)
}

anova.rcstat_fit <- function(object, ..., test = "Chisq") {
  if (has_arms(object)) refuse_arms(object, "anova")
  warn_unless_wald(test)
  fits <- list(object, ...)
  if (length(fits) == 1) {
    return(term_table(wald_test_terms(object)))
  }
  if (!all(vapply(fits, inherits, TRUE, "rcstat_fit"))) {
    refuse("anova compares fits from rc_fit. For one fit's terms, call anova(fit).")
  }
  steps <- Map(waldtest.rcstat_fit, fits[-length(fits)], fits[-1])
  columns <- lapply(c(Df = "Df", Chisq = "Chisq", "Pr(>Chisq)" = "Pr(>Chisq)"), function(name) {
    c(NA, vapply(steps, function(step) step[2, name], 0))
  })
  models <- paste0("Model ", seq_along(fits), ": ", vapply(fits, describe_model, ""))
  as_anova(columns, c("Wald test of each model against the one before\n", models, ""))
}

describe_model <- function(fit) {
  paste(fit$outcome, "~", toString(names(coef(fit)), width = 60))
}

drop1.rcstat_fit <- function(object, scope = NULL, test = "Chisq", ...) {
  if (has_arms(object)) refuse_arms(object, "drop1")
  warn_dots(...)
  warn_unless_wald(test)
  every <- terms(formula(object))
  if (inherits(scope, "formula")) scope <- labels(terms(update(formula(object), scope)))
  tests <- wald_test_terms(object)
  # As for glm, a term is not dropped from under its interactions.
  if (is.null(scope)) scope <- setdiff(tests$term, setdiff(labels(every), drop.scope(every)))
  if (!all(scope %in% tests$term)) {
    refuse("The terms that can be dropped are ", toString(tests$term))
  }
  term_table(tests[tests$term %in% scope, ])
}
