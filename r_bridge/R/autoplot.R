# The plots as ggplot2 objects.

autoplot.rcstat_fit <- function(object, which = "effects", level = 0.95, ...) {
  makers <- list(
    effects = function(...) gg_forest(effects_forest(...)),
    subgroups = function(...) gg_forest(subgroups_forest(...)),
    survival = function(...) gg_curves(curves_figure(...)),
    balance = function(...) gg_balance(balance_figure(...)),
    link = gg_link,
    value = gg_value
  )
  if (!isTRUE(which %in% names(makers))) {
    refuse("autoplot draws ", toString(names(makers)), ". For the others, use plot.")
  }
  makers[[which]](object, level, ...)
}

# Map aesthetics to columns by their names.
mapped <- function(...) do.call(ggplot2::aes, lapply(list(...), as.name))

gg_forest <- function(forest) {
  lines <- forest$lines
  rows <- rev(seq_len(nrow(lines)))
  within <- function(x) pmin(pmax(x, forest$limits[1]), forest$limits[2])
  drawn <- function(lines, shift = 0) {
    found <- cbind(lines, row = rows - shift, from = within(lines$ci_lower))
    cbind(found, to = within(lines$ci_upper))[!is.na(lines$estimate), ]
  }
  table <- drawn(lines)
  table$shape <- ifelse(table$total, 18, ifelse(is.na(table$from), 0, 15))
  interval <- mapped(xmin = "from", xmax = "to")
  # The numbers are the labels of a second axis, in type of one width so that they line up.
  heads <- lapply(strsplit(names(forest$columns), "\n"), function(x) utils::tail(c("", x), 2))
  cells <- Map(function(head, text) format(c(head, text), justify = "right"), heads, forest$columns)
  numbers <- do.call(paste, c(unname(cells), sep = "  "))
  names <- format(paste0(strrep("  ", lines$depth), lines$label))
  beside <- ggplot2::dup_axis(breaks = c(length(rows) + 2:1, rows), labels = numbers)
  plot <- ggplot2::ggplot(table, mapped(x = "estimate", y = "row")) +
    ggplot2::geom_vline(xintercept = 1, colour = "grey40") +
    ggplot2::geom_linerange(interval, na.rm = TRUE) +
    ggplot2::geom_point(shape = table$shape, size = 2 + 1.5 * table$total) +
    ggplot2::scale_x_log10(breaks = forest$ticks, labels = as.character(forest$ticks)) +
    ggplot2::scale_y_continuous(NULL, rows, labels = names, sec.axis = beside) +
    ggplot2::coord_cartesian(forest$limits, c(0.4, length(rows) + 2.5), expand = FALSE) +
    ggplot2::labs(x = forest_axis_label(forest), caption = wrapped(forest$footnote, 100)) +
    ggplot2::theme_classic() +
    ggplot2::theme(
      axis.text.y = ggplot2::element_text(family = "mono", size = 8, colour = "black"),
      axis.line.y = ggplot2::element_blank(), axis.ticks.y = ggplot2::element_blank(),
      axis.title.x = ggplot2::element_text(size = 9), plot.caption.position = "plot"
    )
  if (is.null(forest$beside)) {
    return(plot)
  }
  shrunk <- drawn(forest$beside, 0.35)
  plot + ggplot2::geom_pointrange(interval, shrunk, colour = "grey40", shape = 1, size = 0.2)
}

forest_axis_label <- function(forest) {
  sides <- if (length(forest$sides)) paste(c("Below 1:", "Above 1:"), forest$sides)
  paste(c(sides, wrapped(forest$axis_label, 50)), collapse = "\n")
}

gg_curves <- function(figure) {
  curves <- by_curve(figure$table)
  steps <- do.call(rbind, lapply(curves, as_steps))
  steps$curve <- factor(steps$curve, names(curves))
  counts <- figure$table[figure$table$time %in% figure$ticks, ]
  at_risk <- tapply(counts$at_risk, counts$time, paste, collapse = "\n")
  colours <- rep_len(curve_colours, length(curves))
  band <- mapped(ymin = "ci_lower", ymax = "ci_upper", fill = "curve")
  under <- paste0(figure$time_label, ", and under each time the numbers at risk, as in the key")
  ticks <- paste0(figure$ticks, "\n\n", at_risk)
  key <- figure$band_label
  ggplot2::ggplot(steps, mapped(x = "time", y = "estimate")) +
    ggplot2::geom_ribbon(band, alpha = 0.13) +
    ggplot2::geom_path(mapped(colour = "curve", linetype = "curve")) +
    ggplot2::scale_colour_manual(key, values = colours, aesthetics = c("colour", "fill")) +
    ggplot2::scale_linetype_manual(key, values = rep_len(curve_dashes, length(curves))) +
    ggplot2::scale_x_continuous(under, figure$ticks, labels = ticks) +
    ggplot2::labs(y = wrapped(figure$label, 45)) +
    ggplot2::theme_classic()
}

gg_balance <- function(figure) {
  table <- figure$table
  kinds <- c("Unweighted", figure$after_label)
  rows <- rev(seq_len(nrow(table)))
  long <- data.frame(
    row = rows, difference = c(table$before, table$after),
    kind = factor(rep(kinds, each = nrow(table)), kinds)
  )
  ggplot2::ggplot(long, mapped(x = "difference", y = "row", shape = "kind")) +
    ggplot2::geom_vline(xintercept = figure$threshold, linetype = 3) +
    ggplot2::geom_point() +
    ggplot2::scale_shape_manual(NULL, values = c(1, 16)) +
    ggplot2::scale_y_continuous(NULL, rows, labels = table$term) +
    ggplot2::expand_limits(x = 0) +
    ggplot2::labs(x = wrapped(figure$label, 55)) +
    ggplot2::theme_classic()
}

gg_band <- function(table, x, y, none, labels) {
  plot <- ggplot2::ggplot(table, mapped(x = x, y = y))
  if (!is.null(table$ci_lower)) {
    band <- mapped(ymin = "ci_lower", ymax = "ci_upper")
    plot <- plot + ggplot2::geom_ribbon(band, fill = "grey80")
  }
  plot + ggplot2::geom_line() + ggplot2::geom_hline(yintercept = none, linetype = 3) +
    do.call(ggplot2::labs, lapply(labels, wrapped, 55)) + ggplot2::theme_classic()
}

gg_link <- function(fit, level) {
  table <- ask(fit, "link", alpha = alpha_of(level))
  labels <- list(x = "Index", y = paste("Fitted", ratio_label(fit)))
  gg_band(table, "index", "predicted", 1, labels) + ggplot2::scale_y_log10()
}

gg_value <- function(fit, level, rank_by = if (has_arms(fit)) "difference" else "ratio") {
  gain <- judge(
    fit, "spending", NULL,
    costs = NULL, budgets = 0:10 / 10, rank_by = rank_by, alpha = alpha_of(level)
  )$gain
  labels <- list(
    x = "Budget: the largest share treated", y = gain_label(fit), caption = "Dashed: at random"
  )
  gg_band(gain, "budget", "estimate", 0, labels) +
    ggplot2::geom_line(mapped(y = "random"), linetype = 2)
}
