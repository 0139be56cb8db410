# The methods that a glm fit has, and those of broom.

has_terms <- function(fit) length(fit$slopes) > 0

# The usual table is stored with the fit, so that it needs no Python. Older fits have none.
print.rcstat_fit <- function(x, digits = max(3, getOption("digits") - 3), ...) {
  warn_dots(...)
  if (!is.null(x$call)) cat("Call:", short_call(x$call), "", sep = "\n")
  text <- unclass(x)[["brief"]]
  if (is.null(text) || !missing(digits)) {
    text <- ask(x, "brief", digits = digits, codings = factor_codings(x$sides$terms))
  }
  cat(text, "\n", sep = "")
  invisible(x)
}

# Under do.call, a call holds its function and its data themselves, and not their names.
short_call <- function(call, most = 6) {
  if (is.function(call[[1]])) call[[1]] <- quote(rc_fit)
  for (k in seq_along(call)[-1]) {
    if (!is.language(call[[k]]) && length(deparse(call[[k]], nlines = 2)) > 1) {
      call[[k]] <- as.name(paste0("<", class(call[[k]])[1], ">"))
    }
  }
  lines <- deparse(call, nlines = most + 1)
  if (length(lines) > most) c(lines[seq_len(most)], "    ...") else lines
}

print_pairs <- function(pairs) cat(paste(format(names(pairs)), unlist(pairs)), sep = "\n")

coefficient_matrix <- function(fit, table = fit$table) {
  letter <- if (is.null(fit[["df"]])) "z" else "t"
  columns <- c("Estimate", "Std. Error", paste(letter, "value"), sprintf("Pr(>|%s|)", letter))
  values <- as.matrix(table[c("estimate", "std.error", "statistic", "p.value")])
  structure(values, dimnames = list(fit$table$term, columns))
}

nobs.rcstat_fit <- function(object, use.fallback = FALSE, ...) {
  warn_dots(...)
  as.integer(object$glance$nobs[1])
}

model.frame.rcstat_fit <- function(formula, ...) {
  fit <- formula
  warn_dots(...)
  stats::formula(fit) # A loaded model is refused there.
  frame <- model_frame(fit$terms, fit$data)[fit$rows, , drop = FALSE]
  if (!is.null(status <- fit$roles$status)) {
    frame[[status$name]] <- eval(status$expression, fit$data, environment(fit$terms))[fit$rows]
  }
  structure(frame, na.action = fit$na.action)
}

formula.rcstat_fit <- function(x, env = NULL, ...) {
  warn_dots(...)
  if (is.null(x$call)) refuse("A loaded model has no R formula or data. Fit it with rc_fit.")
  x$formula
}

table_at <- function(fit, level) {
  alpha <- alpha_of(level)
  if (alpha == 0.05) fit$table[names(fit$table) != "slope"] else ask(fit, "tidy", alpha = alpha)
}

confint.rcstat_fit <- function(object, parm = NULL, level = 0.95, ...) {
  refuse_dots(...)
  interval_matrix(table_at(object, level), parm, level)
}

interval_matrix <- function(table, parm, level) {
  ends <- paste(format(100 * c(1 - level, 1 + level) / 2, trim = TRUE, digits = 3), "%")
  intervals <- cbind(table$conf.low, table$conf.high)
  dimnames(intervals) <- list(table$term, ends)
  if (is.null(parm)) intervals else intervals[parm, , drop = FALSE]
}

predict.rcstat_fit <- function(object, newdata = NULL, which = "log_ratio",
                               interval = c("none", "confidence"), level = 0.95, se.fit = FALSE,
                               type = which, ..., unseen = "raise") {
  refuse_dots(...)
  interval <- match.arg(interval)
  if (!missing(which) && !identical(which, type)) caution("type overrides which.")
  if (!missing(level) && interval == "none") caution("level is ignored without an interval.")
  table <- scored_table(object, newdata, unseen)
  scale <- if (is.function(type)) contrast_function(type)
  which <- if (is.function(type)) "log_ratio" else scale_name(type)
  if (interval == "none" && !se.fit) {
    values <- ask(object, "predict", newdata = table, which = which, unseen = unseen)
    return(by_row(if (is.null(scale)) values else scale(values), object, newdata))
  }
  found <- ask(
    object, "intervals",
    newdata = table, which = which, alpha = alpha_of(level), unseen = unseen
  )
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

# glm's two scales are ours too.
scale_name <- function(type) {
  if (identical(type, "link")) "log_ratio" else if (identical(type, "response")) "ratio" else type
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

tidy.rcstat_fit <- function(x, conf.int = TRUE, conf.level = 0.95, exponentiate = FALSE,
                            scale = "index", per = NULL, ...) {
  if ("parametric" %in% ...names()) {
    refuse(
      "mice's rules are wrong on coefficients of length 1. Use rc_pool(fits), or give mice the ",
      "slopes: mice::pool(lapply(mice::getfit(fits), rc_slopes))."
    )
  }
  warn_dots(...)
  if (missing(scale) && for_modelsummary()) scale <- "slope"
  # As for glm, these are per unit. The coefficients are no log ratios, so the slopes are taken.
  per_unit <- exponentiate && is.null(per) && !identical(scale, "ratio")
  if (exponentiate) scale <- if (per_unit) "slope" else "ratio"
  if (identical(scale, "index") && is.null(per) && !has_arms(x)) {
    return(tidy_table(table_at(x, conf.level), conf.int))
  }
  table <- ask(
    x, "tidy",
    alpha = alpha_of(conf.level), scale = scale, per = by_name(per),
    codings = factor_codings(x$sides$terms)
  )
  if (needs_distinct_terms(x)) table$term <- paste0(table$term, " (", table$arm, ")")
  tidy_table(table, conf.int, per_unit)
}

# modelsummary does, unless its shape sets the arms apart.
needs_distinct_terms <- function(fit) {
  has_arms(fit) && for_modelsummary() && !any(grepl("\\barm\\b", deparse(dynGet("shape", ""))))
}

# modelsummary exponentiates whatever tidy gives it, and only the slopes are log ratios. Its own
# hook, tidy_custom, is told neither the level nor the arm.
for_modelsummary <- function() {
  home <- function(frame) environmentName(environment(sys.function(frame)))
  "modelsummary" %in% unlist(lapply(seq_len(sys.nframe()), home))
}

tidy_table <- function(table, conf.int, exponentiate = FALSE) {
  scaled <- c("estimate", "conf.low", "conf.high")
  if (exponentiate) table[scaled] <- exp(table[scaled])
  as_tidy(if (conf.int) table else table[!startsWith(names(table), "conf.")])
}

glance.rcstat_fit <- function(x, ...) {
  warn_dots(...)
  if (!is.null(x$distrust)) caution(x$distrust, kind = "DataWarning")
  as_tidy(if (for_modelsummary()) for_foot(x$glance) else x$glance)
}

# modelsummary prints what it does not know in full, and leaves out a column named p.value.
for_foot <- function(row) {
  ratios <- startsWith(names(row), "ratio")
  row[ratios] <- lapply(row[ratios], signif, 4)
  if (!is.null(row$p.value)) row$heterogeneity.p <- format.pval(row$p.value, 2, eps = 0.001)
  row
}

augment.rcstat_fit <- function(x, data = NULL, newdata = data, which = "log_ratio",
                               conf.level = 0.95, type.predict = which, ...) {
  warn_dots(...)
  if (!missing(which) && !identical(which, type.predict)) caution("type.predict overrides which.")
  table <- scored_table(x, newdata)
  alpha <- alpha_of(conf.level)
  found <- ask(x, "intervals", newdata = table, which = scale_name(type.predict), alpha = alpha)
  result <- if (is.null(newdata)) x$data[x$rows, , drop = FALSE] else newdata
  result[c(".fitted", ".se.fit", ".lower", ".upper")] <- found[1:4]
  result$.recommended <- x$arms[suppressWarnings(ask(x, "recommend", newdata = table))]
  as_tidy(result)
}
