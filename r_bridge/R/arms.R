# A fit of three or more arms. Each arm's own fit shares the data and the saved model of the whole.

has_arms <- function(fit) inherits(fit, "rcstat_arms")

new_arms_fit <- function(reply) {
  fit <- reply
  fit$arms <- unlist(reply$arms)
  fit$contrasts <- setNames(lapply(reply$contrasts, new_fit), fit$arms[-1])
  for (part in c("coefficients", "slopes", "slopes_se", "inclusion")) {
    fit[[part]] <- do.call(cbind, lapply(fit$contrasts, `[[`, part))
  }
  rows <- unname(lapply(fit$contrasts, `[[`, "glance"))
  fit$glance <- cbind(arm = fit$arms[-1], do.call(rbind, rows))
  fit$converged <- all(fit$glance$converged)
  structure(fit, class = "rcstat_arms")
}

# An arm's label gives its fit. R's own functions count a list's parts with integers.
`[[.rcstat_arms` <- function(x, i, ...) {
  place <- NA
  if (length(i) == 1 && !is.integer(i) && (is.numeric(x$arms) || !is.numeric(i))) {
    i <- labelled_code(i, x$data[[x$treatment]])
    place <- match(as_utf8(as.character(i)), as_utf8(as.character(x$arms)))
  }
  if (is.na(place)) {
    return(NextMethod())
  }
  if (place == 1) refuse("'", i, "' is the control, which the other arms are compared with.")
  fit <- x$contrasts[[place - 1]]
  shared <- intersect(c("saved", parts_from_r), names(x))
  fit[shared] <- unclass(x)[shared]
  fit$arms <- x$arms[c(1, place)]
  fit$arm_place <- place - 1
  fit
}

# The default asks for x[["call"]], which may be an arm.
getCall.rcstat_arms <- function(x, ...) x$call

refuse_arms <- function(fit, what) {
  refuse(what, " is for one arm against the control: ask it of fit[[\"", fit$arms[2], "\"]].")
}

vcov.rcstat_arms <- function(object, ...) refuse_arms(object, "vcov")

summary.rcstat_arms <- function(object, level = 0.95, scale = "index", per = NULL, labels = NULL,
                                digits = 3, title = NULL, target = "all", ...) {
  warn_dots(...)
  usual <- level == 0.95 && identical(scale, "index") && digits == 3 && identical(target, "all")
  # The usual summary is stored with the fit, so that it needs no Python.
  report <- object$report
  if (!usual || !is.null(c(per, labels, title))) {
    report <- ask_report(object, level, scale, per, labels, digits, title, target)
  }
  new_report(report, object, target)
}

confint.rcstat_arms <- function(object, parm = NULL, level = 0.95, ...) {
  refuse_dots(...)
  table <- ask(object, "tidy", alpha = alpha_of(level))
  table$term <- paste0(table$arm, ":", table$term)
  interval_matrix(table, parm, level)
}

glance.rcstat_arms <- function(x, ...) {
  warn_dots(...)
  for (arm in names(x$contrasts)) {
    distrust <- x$contrasts[[arm]]$distrust
    if (!is.null(distrust)) caution("For the arm '", arm, "': ", distrust, kind = "DataWarning")
  }
  if (!for_modelsummary()) {
    return(as_tidy(x$glance))
  }
  ratios <- setNames(as.list(x$glance$ratio), paste0("ratio (", x$glance$arm, ")"))
  as_tidy(for_foot(list2DF(c(nobs = nobs(x), ratios, x$heterogeneity))))
}

predict.rcstat_arms <- function(object, newdata = NULL, which = "log_ratio", type = which, ...,
                                unseen = "raise") {
  if (any(c("interval", "se.fit", "level") %in% ...names())) refuse_arms(object, "An interval")
  refuse_dots(...)
  if (!missing(which) && !identical(which, type)) caution("type overrides which.")
  which <- if (is.function(type)) "log_ratio" else scale_name(type)
  table <- scored_table(object, newdata, unseen)
  values <- ask(object, "predict", newdata = table, which = which, unseen = unseen)
  values <- matrix(values, ncol = length(object$contrasts))
  if (is.function(type)) values[] <- contrast_function(type)(c(values))
  colnames(values) <- names(object$contrasts)
  by_row(values, object, newdata)
}

compare_arms <- function(fit, level = 0.95, versus = NULL) {
  as_table(with_p_value(ask(fit, "compare_arms", alpha = alpha_of(level), versus = versus)))
}

test_same_modifiers <- function(fit, ...) {
  arms <- unname(do.call(c, lapply(list(NULL, ...), as.list)))
  as_table(ask(fit, "test_same_modifiers", arms = arms))
}

plot.rcstat_arms <- function(x, which = "value", level = 0.95, costs = NULL, budgets = NULL,
                             newdata = NULL, rank_by = "difference", ..., outcome_value = NULL) {
  if (isTRUE(which %in% c("effects", "subgroups", "survival", "balance"))) {
    if (!is.null(c(costs, budgets, newdata, outcome_value)) || !missing(rank_by)) {
      refuse("costs, budgets, newdata and rank_by are for the plot of the value. Leave them out.")
    }
    return(invisible(plot_function(which)(x, level, ...)))
  }
  if (!identical(which, "value")) refuse_arms(x, "That plot")
  found <- judge(
    x, "spending", newdata,
    costs = row_costs(x, costs, newdata), budgets = budgets, rank_by = rank_by,
    alpha = alpha_of(level), outcome_value = outcome_value
  )
  before <- graphics::par(
    mfrow = c(2, 1), mar = c(4.4, 4.6, 3, 1), mgp = c(3.2, 0.7, 0), cex = 0.85
  )
  on.exit(graphics::par(before))
  draw_gain(x, found$gain, level, "", ..., break_even = found$break_even)
  label <- if (is.null(costs)) "Budget: the largest share treated" else "Total cost"
  draw_mix(found$gain[[1]], found$mix[, -1, drop = FALSE], names(x$contrasts), label)
  colnames(found$mix) <- paste0("share_", x$arms)
  invisible(cbind(found$gain, found$mix))
}

draw_mix <- function(limits, shares, arms, label) {
  canvas(limits, 0:1, list(xlab = label, ylab = "Share given each arm"))
  tops <- cbind(0, shares %*% upper.tri(diag(length(arms)), diag = TRUE))
  greys <- grDevices::grey(seq(0.35, 0.92, length.out = length(arms)))
  for (k in seq_along(arms)) shade(limits, tops[, k], tops[, k + 1], greys[k])
  graphics::legend("topleft", rev(arms), fill = rev(greys), bg = "white", box.lty = 0, cex = 0.8)
}
