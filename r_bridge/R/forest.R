# The two forest plots, with their labels on the left and their numbers on the right.

effects_forest <- function(fit, level, per = NULL, digits = 2, labels = NULL) {
  ask(
    fit, "effects_forest",
    alpha = alpha_of(level), digits = digits, labels = by_name(labels), per = by_name(per),
    codings = factor_codings(fit$sides$terms)
  )
}

subgroups_forest <- function(fit, level, by = NULL, cuts = NULL, holm = FALSE, digits = 2,
                             labels = NULL, target = "all") {
  ask_by(
    fit, "subgroups_forest", by,
    cuts = by_name(cuts), alpha = alpha_of(level), digits = digits, labels = by_name(labels),
    holm = holm, target = target
  )
}

plot_effects <- function(fit, level, per = NULL, digits = 2, labels = NULL, ...) {
  draw_forest(effects_forest(fit, level, per, digits, labels), ...)
}

plot_subgroups <- function(fit, level, by = NULL, cuts = NULL, holm = FALSE, digits = 2,
                           labels = NULL, target = "all", ...) {
  draw_forest(subgroups_forest(fit, level, by, cuts, holm, digits, labels, target), ...)
}

draw_forest <- function(forest, ...) {
  lines <- forest$lines
  rows <- rev(seq_len(nrow(lines)))
  labels <- paste0(strrep("    ", lines$depth), lines$label)
  width <- function(text) max(graphics::strwidth(text, "inches", cex = 1, font = 2)) + 0.2
  columns <- Map(c, names(forest$columns), forest$columns)
  widths <- vapply(c(list(labels), columns), width, 0)
  device <- graphics::par("fin")
  # The type shrinks until the text leaves a third of the width, and the lines do not touch.
  size <- min(0.8, 0.66 * device[1] / sum(widths), (device[2] - 1.6) / length(rows) / 0.2)
  widths <- widths * size
  footnote <- strwrap(forest$footnote, device[1] / size / graphics::strwidth("n", "inches"))
  sides <- 0.2 * (length(forest$sides) > 0)
  below <- 0.9 + sides + 0.2 * size * length(footnote)
  margins <- c(below, widths[1], 0.7, sum(widths[-1]) + 0.1)
  before <- graphics::par(mai = margins, mgp = c(2 + 5 * sides, 0.6, 0))
  on.exit(graphics::par(before))
  ours <- list(
    xlab = forest$axis_label, ylab = "", yaxt = "n", log = "x", bty = "n", xaxs = "i", yaxs = "i",
    cex.axis = size, cex.lab = size
  )
  canvas(forest$limits, c(0.4, length(rows) + 0.6), ours, ..., ticks = forest$ticks)
  if (sides) {
    text <- paste0(c("", "   "), forest$sides, c("   ", ""))
    graphics::mtext(text, 1, 1.7, at = 1, adj = 1:0, cex = size * graphics::par("cex"))
  }
  graphics::abline(v = c(1, forest$guide), lty = c(1, 3), col = "grey40")
  draw_intervals(lines, rows, size)
  if (!is.null(beside <- forest$beside)) {
    graphics::segments(beside$ci_lower, rows - 0.35, beside$ci_upper, col = "grey40")
    graphics::points(beside$estimate, rows - 0.35, pch = 21, bg = "white", cex = size)
  }
  ends <- graphics::grconvertX(0:1, "npc", "inches")
  at <- function(inches) graphics::grconvertX(inches, "inches", "user")
  write <- function(x, y, text, ...) graphics::text(at(x), y, text, cex = size, xpd = NA, ...)
  write(ends[1] - widths[1] + 0.05, rows, labels, adj = 0)
  rights <- ends[2] + cumsum(widths[-1])
  write(rights, length(rows) + 0.7, names(forest$columns), adj = c(1, 0), font = 2)
  Map(function(x, text) write(x, rows, text, adj = 1), rights, forest$columns)
  top <- graphics::grconvertY(0, "npc", "inches") - 0.75 - sides
  top <- graphics::grconvertY(top, "inches", "user")
  write(ends[1] - widths[1] + 0.05, top, paste(footnote, collapse = "\n"), adj = c(0, 1))
  lines
}

# An interval that runs off the axis ends in an arrow.
draw_intervals <- function(lines, rows, size) {
  ends <- axis_ends(1)
  graphics::segments(lines$ci_lower, rows, lines$ci_upper)
  inside <- lines$estimate > ends[1] & lines$estimate < ends[2]
  for (side in 1:2) {
    runs_off <- if (side == 1) lines$ci_lower < ends[1] else lines$ci_upper > ends[2]
    beyond <- which(runs_off & inside)
    for (k in beyond) graphics::arrows(lines$estimate[k], rows[k], ends[side], length = 0.05)
  }
  fill <- ifelse(is.na(lines$ci_lower), "white", "black")
  mark(lines$estimate, rows, pch = 22 + lines$total, bg = fill, cex = 1.2 * size)
}
