# What the plots share: axes, bands, keys, and marks for what lies beyond an axis.

# An empty plot, in which the user's graphical arguments replace ours. The title leaves room for a
# key under it. `ticks` are for a log axis of x.
canvas <- function(x, y, ours, ..., ticks = NULL) {
  ours <- c(list(x = range(x), y = range(y), type = "n", bty = "l", las = 1), ours)
  given <- utils::modifyList(ours, list(...))
  is_log <- vapply(c("x", "y"), grepl, TRUE, c(given[["log"]], "")[1])
  wanted <- !paste0(c("x", "y"), "axt") %in% names(given) & !isFALSE(given$axes)
  plain <- which(is_log & wanted)
  hidden <- setNames(rep(list("n"), length(plain)), c("xaxt", "yaxt")[plain])
  do.call(graphics::plot, c(given[names(given) != "main"], hidden), quote = TRUE)
  for (side in plain) {
    at <- graphics::axTicks(side)
    if (side == 1 && !is.null(ticks) && is.null(given$xlim)) at <- ticks
    labels <- format(at, scientific = FALSE, drop0trailing = TRUE, trim = TRUE, big.mark = ",")
    style <- given[intersect(names(given), c("las", "cex.axis", "col.axis", "font.axis"))]
    do.call(graphics::axis, c(list(side, at, labels, gap.axis = 0.25), style))
  }
  heading <- given[intersect(names(given), c("main", "cex.main", "col.main", "font.main"))]
  if (!is.null(given[["main"]])) do.call(graphics::title, c(heading, line = 1.8), quote = TRUE)
}

shade <- function(x, lower, upper, colour = "grey75") {
  graphics::polygon(c(x, rev(x)), c(lower, rev(upper)), col = colour, border = NA)
}

key <- function(labels, ...) {
  graphics::legend(
    graphics::grconvertX(0.5, "npc"), graphics::grconvertY(1, "npc"), labels,
    xjust = 0.5, yjust = 0.1, bty = "n", horiz = TRUE, xpd = NA, cex = 0.8, ...
  )
}

axis_ends <- function(side) {
  if (side == 1) graphics::grconvertX(0:1, "npc") else graphics::grconvertY(0:1, "npc")
}

# Draw estimates. One that lies beyond an axis is an arrowhead at that edge.
mark <- function(x, y, ...) {
  graphics::points(x, y, ...)
  at <- list(x, y)
  inside <- lapply(1:2, function(k) pmin(pmax(at[[k]], min(axis_ends(k))), max(axis_ends(k))))
  across <- sign(x - inside[[1]])
  up <- sign(y - inside[[2]])
  for (k in which(across != 0 | up != 0)) {
    angle <- atan2(up[k], across[k]) * 180 / pi
    graphics::text(inside[[1]][k], inside[[2]][k], ">", srt = angle, font = 2, xpd = NA)
  }
}

wrapped <- function(text, width) paste(strwrap(text, width), collapse = "\n")
