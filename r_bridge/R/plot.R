# The plots, in base graphics. They are black and grey, and ratios are on log axes.

plot.rcstat_fit <- function(x, which = c("coefficients", "link", "arc", "value", "overlap",
                                         "calibration", "effects", "subgroups", "survival",
                                         "horizon", "risk", "balance"), level = 0.95, ...) {
  which <- match.arg(which)
  by_rank <- which == "survival" && !"by" %in% ...names() && is_ranked(x)
  if (!missing(level) && (by_rank || which %in% c("overlap", "balance"))) {
    caution("This plot has no level.")
  }
  invisible(if (by_rank) plot_halves(x, ...) else plot_function(which)(x, level, ...))
}

plot_function <- function(which) {
  switch(which,
    coefficients = plot_coefficients,
    link = plot_link,
    arc = plot_arc,
    value = plot_value,
    overlap = plot_overlap,
    calibration = plot_calibration,
    effects = plot_effects,
    subgroups = plot_subgroups,
    survival = plot_survival,
    horizon = plot_horizon,
    risk = plot_risk,
    balance = plot_balance
  )
}

ratio_label <- function(fit) {
  paste0("ratio of ", fit$outcome, " (", fit$arms[2], " over ", fit$arms[1], ")")
}

# A treatment that was passed as a vector has no name of its own.
treatment_name <- function(fit) sub("^<(treatment)>$", "\\1", fit$treatment)

percent <- function(level) paste0(100 * level, "%")

plot_coefficients <- function(fit, level, ...) {
  if (inherits(fit, "rcstat_regularized")) refuse_errors()
  if (!has_terms(fit)) refuse("The formula has no terms, so there are no coefficients to plot.")
  table <- table_at(fit, level)
  rows <- rev(seq_len(nrow(table)))
  margins <- graphics::par("mai")
  width <- max(graphics::strwidth(table$term, "inches", cex = 0.8)) + 0.4
  before <- graphics::par(mai = replace(margins, 2, min(width, graphics::par("fin")[1] / 2)))
  on.exit(graphics::par(before))
  label <- paste0("Coefficient, with ", percent(level), " interval, for the\n", ratio_label(fit))
  ours <- list(xlab = label, ylab = "", yaxt = "n")
  canvas(c(0, table$conf.low, table$conf.high), c(0.5, nrow(table) + 0.5), ours, ...)
  graphics::axis(2, rows, table$term, las = 1, cex.axis = 0.8, gap.axis = -1)
  graphics::abline(v = 0, lty = 3)
  graphics::segments(table$conf.low, rows, table$conf.high)
  clear <- table$conf.low > 0 | table$conf.high < 0
  mark(table$estimate, rows, pch = 21, bg = ifelse(clear, "black", "white"))
  table
}

plot_link <- function(fit, level, ...) {
  table <- ask(fit, "link", alpha = alpha_of(level))
  ours <- list(xlab = "Index", ylab = paste("Fitted", ratio_label(fit)), log = "y")
  banded <- !is.null(table$ci_lower)
  canvas(table$index, c(1, table$predicted, table$ci_lower, table$ci_upper), ours, ...)
  if (banded) shade(table$index, table$ci_lower, table$ci_upper)
  graphics::lines(table$index, table$predicted)
  graphics::abline(h = 1, lty = 3)
  label <- if (banded) paste("Fit, with", percent(level), "band") else "Fit"
  key(c(label, "No effect"), lty = c(1, 3))
  table
}

plot_risk <- function(fit, level, ...) {
  figure <- ask(fit, "risk", alpha = alpha_of(level), rows = TRUE)
  curve <- figure$curve
  before <- graphics::par(mfrow = c(2, 1), mar = c(4, 6, 3, 1), mgp = c(2.8, 0.7, 0), cex = 0.85)
  on.exit(graphics::par(before))
  panel <- function(columns, none, label, ours) {
    ours$ylab <- wrapped(label, 30)
    canvas(curve$baseline_risk, c(none, unlist(curve[columns])), ours, ...)
    shade(curve$baseline_risk, curve[[columns[2]]], curve[[columns[3]]])
    graphics::lines(curve$baseline_risk, curve[[columns[1]]])
    graphics::abline(h = none, lty = 3)
  }
  ours <- list(xlab = "", log = "y", main = figure$title, cex.main = 1, font.main = 1)
  panel(c("ratio", "ci_lower", "ci_upper"), 1, figure$ratio_label, ours)
  graphics::abline(h = figure$overall, lty = 2)
  labels <- c(figure$band_label, "No effect", "Overall ratio")
  key(labels, lty = c(1, 3, 2), lwd = c(8, 1, 1), col = c("grey75", "black", "black"))
  columns <- paste0("difference", c("", "_ci_lower", "_ci_upper"))
  panel(columns, 0, figure$difference_label, list(xlab = figure$risk_label))
  curve
}

plot_arc <- function(fit, level, ...) {
  table <- arc(fit, level = level)
  as_ratio <- function(x, most) 2 / (1 - pmin(pmax(x, -most), most)) - 1
  ratio <- lapply(table, as_ratio, 1 - 1e-9)
  label <- paste("Above it:", ratio_label(fit))
  ours <- list(xlab = "Quantile of predicted benefit (tau)", ylab = label, log = "y")
  # A band may reach a ratio of 0 or infinity, so the axis stops near 1/100 and 100.
  canvas(table$tau, as_ratio(c(table$band_lower, table$band_upper), 0.98), ours, ...)
  shade(table$tau, ratio$band_lower, ratio$band_upper, "grey90")
  shade(table$tau, ratio$ci_lower, ratio$ci_upper)
  graphics::lines(table$tau, ratio$arc)
  mark(table$tau, ratio$arc, pch = 19)
  graphics::abline(h = ratio$arc[1], lty = 2)
  labels <- c(paste(percent(level), c("pointwise", "simultaneous")), "By chance")
  key(labels, lty = c(1, 1, 2), lwd = c(8, 8, 1), col = c("grey75", "grey90", "black"))
  table
}

plot_value <- function(fit, level, ..., costs = NULL, outcome_value = NULL) {
  if (!is.null(c(costs, outcome_value))) {
    found <- judge(
      fit, "spending", NULL,
      costs = row_costs(fit, costs, NULL), budgets = NULL, alpha = alpha_of(level),
      rank_by = default_ranking(fit, outcome_value), outcome_value = outcome_value
    )
    draw_gain(fit, found$gain, level, "Total cost", ..., break_even = found$break_even)
    return(found$gain)
  }
  at <- function(budget) {
    found <- value(fit, budget = budget, level = level)
    gain <- found["gain_over_treat_none", ]
    cbind(budget, gain, random = gain$estimate - found["gain_over_random", "estimate"])
  }
  table <- do.call(rbind, c(lapply(0:10 / 10, at), make.row.names = FALSE))
  label <- paste("Budget: the largest share given", treatment_name(fit), "=", fit$arms[2])
  draw_gain(fit, table, level, label, ...)
  table
}

gain_label <- function(fit) {
  change <- if (fit$higher_is_better) "Rise in " else "Fall in "
  paste0(change, fit$outcome, ", against treating no one")
}

# The table's first column is the limit. A net benefit has a `break_even`.
draw_gain <- function(fit, table, level, label, ..., break_even = NULL) {
  net <- length(break_even)
  ours <- list(xlab = label, ylab = if (net) "Net benefit per person" else gain_label(fit))
  canvas(table[[1]], table[c("ci_lower", "ci_upper", "random")], ours, ...)
  shade(table[[1]], table$ci_lower, table$ci_upper)
  graphics::matlines(table[[1]], table[c("estimate", "random")], lty = 1:2, col = "black")
  graphics::abline(v = break_even, lty = 3)
  labels <- c(paste("By the rule, with", percent(level), "band"), "At random", "The rule stops")
  key(labels[1:(2 + net)], lty = 1:3)
}

plot_overlap <- function(fit, level, ...) {
  table <- ask(fit, "propensity", rows = TRUE)
  edges <- 0:41 / 41
  bins <- cut(table$propensity, edges)
  shares <- proportions(tapply(table$weight, list(bins, table$treated), sum, default = 0), 2)
  label <- paste("Propensity: the probability that", treatment_name(fit), "is", fit$arms[2])
  canvas(edges, c(0, shares), list(xlab = label, ylab = "Share of the arm"), ...)
  graphics::rect(edges[-42], 0, edges[-1], shares[, 1], col = "grey75", border = NA)
  graphics::rect(edges[-42], 0, edges[-1], shares[, 2], density = 15)
  key(as.character(fit$arms), fill = c("grey75", "black"), density = c(NA, 25))
  table
}

plot_calibration <- function(fit, level, ...) {
  table <- diagnostics(fit, level)$calibration
  ours <- list(xlab = paste("Predicted", ratio_label(fit)), ylab = "Observed ratio", log = "xy")
  canvas(table$predicted, table[c("predicted", "ci_lower", "ci_upper")], ours, ...)
  graphics::abline(0, 1, lty = 2)
  graphics::segments(table$predicted, table$ci_lower, y1 = table$ci_upper)
  mark(table$predicted, table$observed, pch = 19)
  key(c(paste("Groups, with", percent(level), "intervals"), "Perfect"), lty = 1:2, pch = c(19, NA))
  table
}
