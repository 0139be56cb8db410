# The survival curves with their numbers at risk, and the Love plot.

# Okabe and Ito's colours. The dashes tell the curves apart in grey too.
curve_colours <- c("#000000", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
curve_dashes <- c(2, 1, 4, 3)

curves_figure <- function(fit, level, by = NULL, labels = NULL, target = "all") {
  alpha <- alpha_of(level)
  ask_maybe_by(fit, "curves", by, alpha = alpha, labels = by_name(labels), target = target)
}

balance_figure <- function(fit, level, labels = NULL, target = "all") {
  ask(fit, "love_plot", labels = by_name(labels), target = target, rows = TRUE)
}

# Repeat each row at the next one's time, so that lines through them are steps.
as_steps <- function(curve) {
  rows <- rep(seq_len(nrow(curve)), each = 2)
  steps <- curve[rows[-length(rows)], ]
  steps$time <- curve$time[rows[-1]]
  steps
}

by_curve <- function(table) split(table, factor(table$curve, unique(table$curve)))

plot_survival <- function(fit, level, by = NULL, labels = NULL, target = "all", ...) {
  figure <- curves_figure(fit, level, by, labels, target)
  curves <- by_curve(figure$table)
  colours <- rep_len(curve_colours, length(curves))
  dashes <- rep_len(curve_dashes, length(curves))
  left <- max(graphics::strwidth(c("Number at risk", names(curves)), "inches", cex = 0.8)) + 0.5
  left <- max(min(left, graphics::par("fin")[1] / 2), 1.3)
  margins <- c(1.15 + 0.2 * length(curves), left, 0.7, 0.3)
  before <- graphics::par(mai = margins, mgp = c(2.6, 0.7, 0))
  on.exit(graphics::par(before))
  ours <- list(xlab = figure$time_label, ylab = wrapped(figure$label, 42))
  canvas(figure$table$time, figure$table[c("ci_lower", "ci_upper")], c(ours, xaxt = "n"), ...)
  graphics::axis(1, figure$ticks)
  under <- function(text, line, ...) graphics::mtext(text, 1, 4 + line, cex = 0.8, ...)
  edge <- graphics::grconvertX(-0.03, "npc")
  under("Number at risk", 0, at = edge, adj = 1, font = 2)
  for (k in seq_along(curves)) {
    steps <- as_steps(curves[[k]])
    shade(steps$time, steps$ci_lower, steps$ci_upper, grDevices::adjustcolor(colours[k], 0.13))
    graphics::lines(steps$time, steps$estimate, col = colours[k], lty = dashes[k], lwd = 1.5)
    counts <- curves[[k]]$at_risk[match(figure$ticks, curves[[k]]$time)]
    under(format(counts, big.mark = ",", trim = TRUE), k, at = figure$ticks)
    under(names(curves)[k], k, at = edge, adj = 1)
  }
  graphics::legend(
    if (figure$rises) "topleft" else "bottomleft", names(curves),
    col = colours, lty = dashes, lwd = 1.5, bty = "n", cex = 0.8, title = figure$band_label
  )
  figure$table
}

plot_balance <- function(fit, level, labels = NULL, target = "all", ...) {
  figure <- balance_figure(fit, level, labels, target)
  table <- figure$table
  rows <- rev(seq_len(nrow(table)))
  size <- min(0.8, (graphics::par("fin")[2] - 1.8) / nrow(table) / 0.16)
  width <- max(graphics::strwidth(table$term, "inches", cex = size)) + 0.4
  margins <- replace(graphics::par("mai"), 2, min(width, graphics::par("fin")[1] / 2))
  before <- graphics::par(mai = margins)
  on.exit(graphics::par(before))
  ours <- list(xlab = wrapped(figure$label, 50), ylab = "", yaxt = "n")
  canvas(c(0, figure$threshold, table$before, table$after), c(0.5, nrow(table) + 0.5), ours, ...)
  graphics::axis(2, rows, table$term, las = 1, cex.axis = size, gap.axis = -1)
  graphics::abline(v = figure$threshold, lty = 3)
  graphics::segments(table$before, rows, table$after, col = "grey80")
  mark(table$before, rows, pch = 21, bg = "white")
  mark(table$after, rows, pch = 20)
  key(c("Unweighted", figure$after_label), pch = c(1, 20))
  table
}
