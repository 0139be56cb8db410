# Other packages' tools. They work from coef and vcov, on which a Wald test is wrong, so each gets
# our own test, or is stopped and sent to rc_slopes.

vcov.rcstat_fit <- function(object, complete = TRUE, ...) {
  warn_dots(...)
  if (has_terms(object) && errors_mislead(object)) {
    caution(
      "For this fit, tests and intervals that are built from coef and vcov are wrong, often by ",
      "far: the coefficients have length 1, so their errors say little. Use wald_test or confint, ",
      "and give other tools rc_slopes(fit)."
    )
  }
  object$vcov
}

# Python's rule, which is repeated here so that vcov works without Python.
errors_mislead <- function(fit) {
  table <- fit$table
  naive <- 2 * pt(-abs(table$estimate) / pmax(table$std.error, 1e-150), residual_df(fit))
  ratio <- pmax(naive, 0.001) / pmax(table$p.value, 0.001)
  test <- fit$glance
  weak <- test$p.value >= 0.05 || (test$df > 1 && test$statistic < 4 * test$df)
  weak || is_shrunk(fit) || any(abs(log2(ratio)) > 1)
}

residual_df <- function(fit) if (is.null(fit[["df"]])) Inf else fit[["df"]]

# lmtest's default would divide the estimate by its error, which rejects far too often.
coeftest.rcstat_fit <- function(x, vcov. = NULL, df = NULL, ...) {
  warn_dots(...)
  if (!is.null(vcov.) || !is.null(df)) {
    refuse("vcov. and df cannot be set: errors are robust already. For clusters, use groups.")
  }
  structure(
    coefficient_matrix(x),
    class = "coeftest", nobs = nobs(x), df = residual_df(x),
    method = paste(if (is.null(x[["df"]])) "z" else "t", "test of coefficients")
  )
}

coefci.rcstat_fit <- function(x, parm = NULL, level = 0.95, ...) confint(x, parm, level, ...)

modelparm.rcstat_fit <- function(model, coef., vcov., df, ...) {
  refuse(
    "multcomp's tests are wrong on coefficients of length 1. Call glht(rc_slopes(fit), ...), or ",
    "wald_test(fit, ...)."
  )
}

as_anova <- function(columns, heading, rows = NULL) {
  table <- data.frame(columns, check.names = FALSE, row.names = rows)
  structure(table, heading = heading, class = c("anova", "data.frame"))
}

test_columns <- function(test) {
  list(Df = test$df, Chisq = test$statistic, "Pr(>Chisq)" = test$p.value)
}

# car and lmtest show a test as the second of two rows.
second_row <- function(test) lapply(test_columns(test), function(x) c(NA, x))

joint_test <- function(model, matrix, rhs) {
  test <- if (inherits(model, "rcstat_fit")) wald_test else test_slopes
  test(model, matrix, rhs)
}

linearHypothesis.rcstat_fit <- function(model, hypothesis.matrix, rhs = NULL, ...) {
  warn_dots(...)
  names <- names(coef(model))
  matrix <- hypothesis.matrix
  if (is.character(matrix)) {
    both <- rbind(car::makeHypothesis(names, matrix, rhs))
    rhs <- both[, ncol(both)]
    matrix <- both[, -ncol(both), drop = FALSE]
  }
  matrix <- unname(rbind(matrix))
  rhs <- rep_len(if (is.null(rhs)) 0 else unname(rhs), nrow(matrix))
  test <- joint_test(model, matrix, rhs)
  stated <- car::printHypothesis(matrix, rhs, names)
  as_anova(second_row(test), c("Linear hypothesis test\n\nHypothesis:", stated, ""))
}

Anova.rcstat_fit <- function(mod, ...) {
  warn_dots(...)
  term_table(wald_test_terms(if (inherits(mod, "rcstat_slopes")) mod$fit else mod))
}

waldtest.rcstat_fit <- function(object, smaller = NULL, ...) {
  if (...length() > sum(nzchar(...names()))) refuse("waldtest compares two models at a time.")
  warn_dots(...)
  fits <- lapply(list(object, smaller), function(x) if (inherits(x, "rcstat_slopes")) x$fit else x)
  if (inherits(fits[[2]], "rcstat_fit") && length(coef(fits[[2]])) > length(coef(fits[[1]]))) {
    fits <- rev(fits)
  }
  fit <- fits[[1]]
  dropped <- dropped_columns(fit, fits[[2]])
  if (!any(dropped)) refuse("The second model drops no term of the first. Name terms to drop.")
  test <- wald_test(fit, diag(length(dropped))[dropped, , drop = FALSE])
  left <- nobs(fit) - length(dropped) + c(0, test$df)
  heading <- c("Wald test\n", paste("Dropped:", toString(names(coef(fit))[dropped])))
  as_anova(c(list(Res.Df = left), second_row(test)), heading)
}

# The smaller model may be a fit, a formula for update, terms' names or places, or NULL for none.
dropped_columns <- function(fit, smaller) {
  columns <- names(coef(fit))
  if (is.null(smaller)) {
    return(rep(TRUE, length(columns)))
  }
  if (inherits(smaller, "rcstat_fit")) {
    same <- nobs(smaller) == nobs(fit) && smaller$outcome == fit$outcome
    if (!same || !all(names(coef(smaller)) %in% columns)) {
      refuse("The models are not nested. Fit both to the same rows and outcome.")
    }
    return(!columns %in% names(coef(smaller)))
  }
  every <- labels(terms(formula(fit)))
  gone <- if (is.numeric(smaller)) every[smaller] else smaller
  if (inherits(smaller, "formula")) {
    kept <- labels(terms(update(formula(fit), smaller)))
    if (!all(kept %in% every)) refuse("The second model adds terms. Fit it, and pass both fits.")
    gone <- setdiff(every, kept)
  }
  owners <- fit$sides$terms$labels
  if (!all(gone %in% owners)) refuse("The terms that can be dropped are ", toString(unique(owners)))
  owners %in% gone
}
