# Our tables under broom's names, and as Word tables.

# `term` names the row of a table that has no labels of its own.
as_table <- function(table, term = NULL) {
  structure(table, class = c("rcstat_table", "data.frame"), term = term)
}

brooms_names <- c(
  multiplier = "estimate", ratio = "estimate", risk = "estimate", arc = "estimate",
  se = "std.error", ci_lower = "conf.low", ci_upper = "conf.high", p_interaction = "p.value",
  p_holm = "adj.p.value", p_adjusted = "adj.p.value", at_risk = "n.risk"
)

with_brooms_names <- function(table) {
  known <- names(table) %in% names(brooms_names)
  names(table)[known] <- brooms_names[names(table)[known]]
  names(table) <- sub("_ci_upper$", ".conf.high", sub("_ci_lower$", ".conf.low", names(table)))
  table
}

tidy.rcstat_table <- function(x, ...) {
  warn_dots(...)
  term <- if (is.character(attr(x, "row.names"))) rownames(x) else attr(x, "term")
  table <- with_brooms_names(list2DF(c(x)))
  as_tidy(if (is.null(term)) table else cbind(term, table))
}

tidy.rcstat_sensitivity <- function(x, ...) tidy.rcstat_table(x$table, ...)

tidy.rcstat_diagnostics <- function(x, component = "balance", ...) {
  tables <- setdiff(names(x), "findings")
  if (!isTRUE(component %in% tables)) refuse("component must be one of ", toString(tables), ".")
  tidy.rcstat_table(x[[component]], ...)
}

# Its cells are text, as they are printed.
tidy.rcstat_report <- function(x, ...) {
  warn_dots(...)
  as_tidy(as.data.frame(x))
}

tidy.rcstat_summary <- function(x, ...) {
  warn_dots(...)
  columns <- c("estimate", "std.error", "statistic", "p.value", "conf.low", "conf.high")
  numbers <- setNames(as.data.frame(x)[seq_along(columns)], columns)
  as_tidy(data.frame(term = rownames(numbers), numbers, row.names = NULL))
}

as_flextable.rcstat_fit <- function(x, ...) {
  as_flextable.rcstat_report(summary(x, scale = "ratio", ...))
}

as_flextable.rcstat_summary <- function(x, ...) {
  warn_dots(...)
  section <- list(cells = rbind(c("", names(x$ratios)[-1]), x$ratios), header = TRUE)
  as_flextable.rcstat_report(list(sections = list(section), notes = x$notes, title = x$title))
}

# Sections stand one under another, in one table. The last cell of a narrower one fills its row.
as_flextable.rcstat_report <- function(x, ...) {
  warn_dots(...)
  if (is.null(x$sections)) refuse("This summary is from an older release. Fit the model again.")
  parts <- lapply(x$sections, function(section) unname(as.matrix(section$cells)))
  width <- max(vapply(parts, ncol, 0))
  padded <- function(part) cbind(part, matrix("", nrow(part), width - ncol(part)))
  cells <- do.call(rbind, lapply(parts, padded))
  sizes <- vapply(parts, nrow, 0)
  has_header <- vapply(x$sections, `[[`, TRUE, "header")
  starts <- cumsum(sizes) - sizes + 1
  depth <- (nchar(cells[, 1]) - nchar(trimws(cells[, 1], "left"))) / 2
  cells[, 1] <- trimws(cells[, 1], "left")
  table <- flextable::delete_part(flextable::flextable(as.data.frame(cells)), "header")
  table <- flextable::align(table, j = -1, align = "right")
  for (level in setdiff(depth, 0)) {
    table <- flextable::padding(table, which(depth == level), 1, padding.left = 5 + 10 * level)
  }
  for (row in which(rep(!has_header, sizes))) {
    table <- flextable::align(flextable::merge_at(table, row, 2:width), row, -1, align = "left")
  }
  rule <- flextable::fp_border_default(width = 1)
  table <- flextable::hline_top(flextable::border_remove(table), border = rule)
  table <- flextable::hline(table, c(cumsum(sizes), starts[has_header]), border = rule)
  table <- flextable::bold(table, starts[has_header])
  widths <- column_widths(cells, starts, has_header, sizes)
  to_fit <- min(6.8 / sum(widths), 1)
  table <- flextable::fontsize(table, size = max(floor(18 * to_fit) / 2, 6))
  table <- flextable::width(table, width = to_fit * widths)
  if (length(x$notes)) {
    table <- flextable::add_footer_lines(table, unlist(x$notes))
    table <- flextable::fontsize(table, size = 8, part = "footer")
  }
  # The title is a line of the table, since flextable 0.8.4 cannot write a caption to Word.
  if (length(x$title)) table <- flextable::add_header_lines(table, x$title)
  flextable::padding(table, padding.top = 1, padding.bottom = 1, part = "all")
}

# In inches. Headings may wrap between their words.
column_widths <- function(cells, starts, has_header, sizes) {
  lengths <- nchar(cells)
  lengths[rep(!has_header, sizes), -1] <- 0
  heads <- starts[has_header]
  lengths[heads, ] <- vapply(strsplit(cells[heads, ], " "), function(x) max(nchar(x), 0) + 1, 0)
  0.2 + 0.072 * pmin(apply(lengths, 2, max) + c(2, rep(0, ncol(cells) - 1)), 36)
}

# gtsummary's own method would show the coefficients of length 1.
tbl_regression.rcstat_fit <- function(x, exponentiate = TRUE, ...) {
  slopes <- function(x, exponentiate, conf.level, conf.int, ...) {
    tidy.rcstat_fit(x, conf.int, conf.level, exponentiate, scale = "slope")
  }
  usual <- utils::getS3method("tbl_regression", "default", envir = asNamespace("gtsummary"))
  table <- if ("tidy_fun" %in% ...names()) {
    usual(x, exponentiate = exponentiate, ...)
  } else {
    usual(x, exponentiate = exponentiate, tidy_fun = slopes, ...)
  }
  gtsummary::modify_header(table, estimate = if (exponentiate) "**Multiplier**" else "**Slope**")
}

tbl_regression.rcstat_arms <- function(x, ...) {
  arms <- names(x$contrasts)
  tables <- lapply(arms, function(arm) tbl_regression.rcstat_fit(x[[arm]], ...))
  # Headings are read as Markdown, and by glue.
  plain <- gsub("([{}])", "\\1\\1", gsub("([][\\\\`*_<>&~^$|])", "\\\\\\1", arms))
  gtsummary::tbl_merge(tables, paste0("**", plain, "**"))
}
