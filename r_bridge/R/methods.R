# The methods that a glm fit has, and those of broom and lmtest.

print.rcstat_fit <- function(x, digits = max(3, getOption("digits") - 3), ...) {
  cat("Relative contrast model\n")
  if (!is.null(x$call)) cat("\nCall:\n", paste(deparse(x$call), collapse = "\n"), "\n", sep = "")
  cat("\nCoefficients, at length 1:\n")
  print(coef(x), digits = digits)
  cat("\n")
  print_pairs(x$overall)
  if (x$glance$p.value >= 0.05) cat("The direction and the ranking are not supported.\n")
  if (!x$converged) cat("The fit did not converge.\n")
  invisible(x)
}

print_pairs <- function(pairs) cat(paste(format(names(pairs)), unlist(pairs)), sep = "\n")

coefficient_matrix <- function(fit) {
  letter <- if (is.null(fit[["df"]])) "z" else "t"
  columns <- c("Estimate", "Std. Error", paste(letter, "value"), sprintf("Pr(>|%s|)", letter))
  values <- as.matrix(fit$table[c("estimate", "std.error", "statistic", "p.value")])
  structure(values, dimnames = list(fit$table$term, columns))
}

summary.rcstat_fit <- function(object, ...) {
  parts <- object[c("settings", "overall", "notes", "slopes", "converged")]
  parts$coefficients <- coefficient_matrix(object)
  parts$conf.int <- confint(object)
  parts$heterogeneity <- test_heterogeneity(object)
  structure(parts, class = "rcstat_summary")
}

print.rcstat_summary <- function(x, digits = max(3, getOption("digits") - 3), ...) {
  cat("Relative contrast model\n\n")
  print_pairs(x$settings)
  cat("\nCoefficients:\n")
  table <- cbind(x$coefficients, x$conf.int, Slope = x$slopes)[, c(1:2, 5:7, 3:4), drop = FALSE]
  printCoefmat(table, digits = digits, cs.ind = 1:2, tst.ind = 6, ...)
  cat("\n")
  print_pairs(x$overall)
  cat("", strwrap(paste0("[", seq_along(x$notes), "] ", x$notes), exdent = 4), sep = "\n")
  invisible(x)
}

vcov.rcstat_fit <- function(object, ...) object$vcov

nobs.rcstat_fit <- function(object, ...) as.integer(object$glance$nobs)

formula.rcstat_fit <- function(x, ...) {
  if (is.null(x$call)) refuse("A loaded model has no R formula or data. Fit it with rc_fit.")
  x$formula
}

table_at <- function(fit, level) {
  alpha <- alpha_of(level)
  if (alpha == 0.05) fit$table[names(fit$table) != "slope"] else ask(fit, "tidy", alpha = alpha)
}

confint.rcstat_fit <- function(object, parm = NULL, level = 0.95, ...) {
  refuse_dots(...)
  table <- table_at(object, level)
  ends <- paste(format(100 * c(1 - level, 1 + level) / 2, trim = TRUE, digits = 3), "%")
  intervals <- cbind(table$conf.low, table$conf.high)
  dimnames(intervals) <- list(table$term, ends)
  if (is.null(parm)) intervals else intervals[parm, , drop = FALSE]
}

predict.rcstat_fit <- function(object, newdata = NULL, which = "log_ratio",
                               interval = c("none", "confidence"), level = 0.95, se.fit = FALSE,
                               type = which, ...) {
  refuse_dots(...)
  interval <- match.arg(interval)
  table <- scored_table(object, newdata)
  scale <- if (is.function(type)) contrast_function(type)
  which <- if (is.function(type)) "log_ratio" else type
  if (interval == "none" && !se.fit) {
    values <- ask(object, "predict", newdata = table, which = which)
    return(by_row(if (is.null(scale)) values else scale(values), object, newdata))
  }
  found <- ask(object, "intervals", newdata = table, which = which, alpha = alpha_of(level))
  values <- cbind(fit = found$predicted, lwr = found$ci_lower, upr = found$ci_upper)
  if (!is.null(scale)) {
    found$se <- found$se * (scale(found$predicted + 1e-5) - scale(found$predicted - 1e-5)) / 2e-5
    values[] <- scale(c(values))
  }
  values <- by_row(if (interval == "none") values[, "fit"] else values, object, newdata)
  if (!se.fit) {
    return(values)
  }
  rest <- list(se.fit = found$se, extrapolated = found$extrapolated)
  c(list(fit = values), lapply(rest, by_row, object, newdata))
}

# From log ratios to the user's h(mu1, mu0).
contrast_function <- function(h) {
  at <- function(a, b) vapply(a, function(each) if (is.na(each)) NA_real_ else h(each, b), 0)
  ratios <- c(0.5, 1, 1.5, 3)
  values <- at(ratios, 1)
  same <- isTRUE(all.equal(values, at(7 * ratios, 7)))
  if (!same || abs(values[2]) > 1e-9 || any(diff(values) <= 0)) {
    refuse(
      "h(a, b) is not a relative contrast function: it must be 0 at a = b, rise with a, and not ",
      "change with the units. Pass one such as function(a, b) (a - b) / b."
    )
  }
  function(log_ratio) at(exp(log_ratio), 1)
}

as_tidy <- function(table) {
  if (requireNamespace("tibble", quietly = TRUE)) tibble::as_tibble(table) else table
}

tidy.rcstat_fit <- function(x, conf.int = TRUE, conf.level = 0.95, exponentiate = FALSE, ...) {
  if (exponentiate) refuse("The coefficients are not log ratios. Use exp(fit$slopes) instead.")
  table <- table_at(x, conf.level)
  as_tidy(if (conf.int) table else table[!startsWith(names(table), "conf.")])
}

glance.rcstat_fit <- function(x, ...) as_tidy(x$glance)

augment.rcstat_fit <- function(x, data = NULL, newdata = data, which = "log_ratio",
                               conf.level = 0.95, ...) {
  table <- scored_table(x, newdata)
  found <- ask(x, "intervals", newdata = table, which = which, alpha = alpha_of(conf.level))
  result <- if (is.null(newdata)) x$data[x$rows, , drop = FALSE] else newdata
  result[c(".fitted", ".se.fit", ".lower", ".upper")] <- found[1:4]
  result$.recommended <- x$arms[suppressWarnings(ask(x, "recommend", newdata = table))]
  as_tidy(result)
}

# lmtest's default would divide the estimate by its error, which rejects far too often.
coeftest.rcstat_fit <- function(x, vcov. = NULL, df = NULL, ...) {
  if (!is.null(vcov.) || !is.null(df)) {
    refuse("vcov. and df cannot be set: errors are robust already. For clusters, use groups.")
  }
  clustered <- !is.null(x[["df"]])
  structure(
    coefficient_matrix(x),
    class = "coeftest", nobs = nobs(x), df = if (clustered) x[["df"]] else Inf,
    method = paste(if (clustered) "t" else "z", "test of coefficients")
  )
}

coefci.rcstat_fit <- function(x, parm = NULL, level = 0.95, ...) confint(x, parm, level, ...)
