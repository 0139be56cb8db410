# A lasso. Its coefficients are the sparse index, and all of its tests are of decorrelated slopes.

rc_fit_regularized <- function(formula, treatment, data, alpha = NULL, keep = NULL, ...) {
  call <- match.call()
  if (length(unused <- intersect(names(call), c("method", "monotone", "n_repeats", "solver")))) {
    refuse(unused[1], " is for rc_fit alone. Leave it out.")
  }
  if (inherits(keep, "formula")) keep <- labels(terms(keep))
  inner <- call[!names(call) %in% c("alpha", "keep")]
  inner[[1]] <- rc_fit
  lasso <- list(alpha = alpha, keep = if (length(keep)) I(keep))
  inner$method <- structure(formals(rc_fit)$method, lasso = lasso)
  fit <- eval(inner, parent.frame())
  if (is.function(call[[1]])) call[[1]] <- quote(rc_fit_regularized)
  placed <- intersect(c("formula", "treatment", "data"), names(call))
  call[placed] <- fit$call[placed]
  fit$call <- call
  fit
}

new_regularized_fit <- function(fit) {
  fit$coefficients <- setNames(fit$table$coef, fit$table$term)
  fit$qvalues <- setNames(fit$table$q.value, fit$table$term)
  fit$selected <- fit$table$term[fit$table$selected]
  fit$table$coef <- NULL
  structure(fit, class = c("rcstat_regularized", "rcstat_fit"))
}

summary.rcstat_regularized <- function(object, level = 0.95, scale = "index", per = NULL,
                                       labels = NULL, digits = 3, title = NULL, target = "all",
                                       ...) {
  warn_dots(...)
  new_report(ask_report(object, level, scale, per, labels, digits, title, target), object, target)
}

refuse_errors <- function(...) {
  refuse(
    "A lasso's coefficients have no valid errors or intervals: use the decorrelated slopes', from ",
    "tidy(fit), effects(fit) or rc_slopes(fit)."
  )
}

tidy.rcstat_regularized <- function(x, ..., scale = "slope") tidy.rcstat_fit(x, ..., scale = scale)

augment.rcstat_regularized <- function(x, data = NULL, newdata = data, which = "log_ratio", ...) {
  warn_dots(...)
  table <- scored_table(x, newdata)
  result <- if (is.null(newdata)) x$data[x$rows, , drop = FALSE] else newdata
  result$.fitted <- ask(x, "predict", newdata = table, which = scale_name(which))
  result$.recommended <- x$arms[suppressWarnings(ask(x, "recommend", newdata = table))]
  as_tidy(result)
}

plot.rcstat_regularized <- function(x, which = "path", ...) {
  if (!identical(which, "path")) {
    return(plot.rcstat_fit(x, which, ...))
  }
  path <- ask(x, "path")
  colnames(path$slopes) <- path$columns
  chosen <- colnames(path$slopes) %in% x$selected
  before <- graphics::par(mar = c(5.1, 5.1, 4.1, 8), mgp = c(3.7, 1, 0))
  on.exit(graphics::par(before))
  ours <- list(
    xlab = "Penalty (alpha), from strong to weak", ylab = "Penalised slope, per standard deviation",
    log = "x", xlim = rev(range(path$alphas))
  )
  canvas(path$alphas, c(0, path$slopes), ours, ...)
  for (shown in unique(sort(chosen))) {
    slopes <- path$slopes[, chosen == shown, drop = FALSE]
    graphics::matlines(path$alphas, slopes, lty = 1, col = if (shown) "black" else "grey75")
  }
  graphics::abline(h = 0, v = x$alpha, lty = 3:2)
  ends <- path$slopes[nrow(path$slopes), path$columns %in% path$named, drop = FALSE]
  if (length(ends)) graphics::axis(4, ends, colnames(ends), las = 1, cex.axis = 0.8, lwd = 0)
  key(c("Selected", "Others", "Penalty in use"), lty = c(1, 1, 2), col = c(1, "grey75", 1))
  invisible(data.frame(alpha = path$alphas, loss = path$losses, path$slopes, check.names = FALSE))
}
