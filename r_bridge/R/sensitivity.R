# How strong a hidden confounder would have to be.

sensitivity <- function(fit, strengths = c(1, 1.25, 1.5, 2, 3), level = 0.95, labels = NULL,
                        digits = 3, title = NULL, target = "all") {
  found <- ask(
    fit, "sensitivity",
    strengths = I(strengths), alpha = alpha_of(level), labels = by_name(labels), digits = digits,
    title = title, target = target, rows = TRUE
  )
  arms <- as.character(fit$arms)
  found$label <- ratio_label(fit)
  if (has_arms(fit)) {
    found$label <- paste("ratio of", fit$outcome, "to", arms[1])
    for (part in c("breakdown", "breakdown_ci", "e_value", "e_value_ci")) {
      names(found[[part]]) <- arms[-1]
    }
  }
  names(found$curves) <- arms[-1]
  found$level <- level
  structure(found, class = c("rcstat_sensitivity", "rcstat_report"))
}

plot.rcstat_sensitivity <- function(x, ...) {
  curve <- x$curves[[1]]
  ends <- do.call(cbind, lapply(x$curves, `[`, c("ci_lower", "ci_upper")))
  label <- "Strength: the factor by which a hidden confounder may change the odds"
  ours <- list(xlab = label, ylab = paste("Possible", x$label), log = "xy", xaxs = "i")
  canvas(curve$strength, c(1, unlist(ends)), ours, ...)
  interval <- paste(percent(x$level), "interval")
  if (length(x$curves) > 1) {
    marks <- seq_along(x$curves)
    graphics::matlines(curve$strength, ends, "o", lty = 1, pch = rep(marks, each = 2), col = 1)
    key(paste0(names(x$curves), ": ", interval), pch = marks)
  } else {
    shade(curve$strength, curve$ci_lower, curve$ci_upper, "grey90")
    shade(curve$strength, curve$lower, curve$upper)
    graphics::points(c(x$breakdown_ci, x$breakdown), c(1, 1), pch = 21, bg = c("white", "black"))
    if (nrow(x$marks)) {
      graphics::rug(x$marks$position, side = 3, lwd = 1)
      top <- graphics::grconvertY(0.96, "npc")
      graphics::text(x$marks$position, top, x$marks$label, adj = 1:0, srt = 90, cex = 0.7)
    }
    key(c(interval, "Bounds"), fill = c("grey90", "grey75"), border = NA)
  }
  graphics::abline(h = 1, lty = 3)
  invisible(x$curves)
}
