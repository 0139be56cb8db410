# A fit on the scale where an estimate over its standard error is a valid test.

rc_slopes <- function(fit) {
  covariance <- ask(fit, "slopes_covariance")
  dimnames(covariance) <- rep(list(names(fit$slopes)), 2)
  view <- list(coefficients = fit$slopes, vcov = covariance, df.residual = fit[["df"]], fit = fit)
  structure(view, class = "rcstat_slopes")
}

vcov.rcstat_slopes <- function(object, complete = TRUE, ...) {
  warn_dots(...)
  object$vcov
}

nobs.rcstat_slopes <- function(object, ...) nobs(object$fit, ...)

formula.rcstat_slopes <- function(x, ...) formula(x$fit, ...)

slope_table <- function(fit, level) {
  df <- if (is.null(fit$table[["df"]])) residual_df(fit) else fit$table[["df"]]
  margin <- qt(1 - alpha_of(level) / 2, df) * fit$slopes_se
  data.frame(
    term = fit$table$term, estimate = fit$slopes, std.error = fit$slopes_se,
    statistic = fit$table$statistic, p.value = fit$table$p.value,
    conf.low = fit$slopes - margin, conf.high = fit$slopes + margin, row.names = NULL
  )
}

confint.rcstat_slopes <- function(object, parm = NULL, level = 0.95, ...) {
  refuse_dots(...)
  interval_matrix(slope_table(object$fit, level), parm, level)
}

print.rcstat_slopes <- function(x, digits = max(3, getOption("digits") - 3), ...) {
  warn_dots(...)
  cat("Slopes: the average change in the log ratio per unit of each column\n\n")
  printCoefmat(coefficient_matrix(x$fit, slope_table(x$fit, 0.95)), digits = digits)
  invisible(x)
}

# mice asks for effects and parametric, and every slope is both fixed and parametric.
tidy.rcstat_slopes <- function(x, conf.int = TRUE, conf.level = 0.95, exponentiate = FALSE,
                               effects = "fixed", parametric = TRUE, ...) {
  warn_dots(...)
  tidy_table(slope_table(x$fit, conf.level), conf.int, exponentiate)
}

glance.rcstat_slopes <- function(x, ...) {
  table <- glance.rcstat_fit(x$fit, ...)
  table$df.residual <- x$df.residual
  table
}

modelparm.rcstat_slopes <- function(model, coef., vcov., df, ...) {
  if (!missing(coef.) || !missing(vcov.) || !missing(df)) {
    refuse("coef., vcov. and df cannot be set: errors are robust already.")
  }
  parts <- list(
    coef = coef(model), vcov = vcov(model), df = max(model$df.residual, 0),
    estimable = rep(TRUE, length(coef(model)))
  )
  structure(parts, class = "modelparm")
}

# With clusters, the statistic is referred to Hotelling's distribution.
test_slopes <- function(view, matrix, rhs) {
  if (ncol(matrix) != length(coef(view))) refuse("The hypothesis needs a column for each slope.")
  gap <- matrix %*% coef(view) - rhs
  statistic <- drop(crossprod(gap, solve(matrix %*% vcov(view) %*% t(matrix), gap)))
  rank <- nrow(matrix)
  df <- residual_df(view$fit)
  share <- if (is.finite(df)) (df - rank + 1) / df else 1
  p <- pf(statistic * share / rank, rank, df - rank + 1, lower.tail = FALSE)
  list(statistic = statistic, df = rank, p.value = p)
}

get_coef.rcstat_slopes <- function(model, ...) coef(model)

get_vcov.rcstat_slopes <- function(model, vcov = NULL, ...) {
  if (!is.null(vcov) && !is.logical(vcov)) refuse("vcov cannot be set: errors are robust already.")
  if (!isFALSE(vcov)) model$vcov
}
