# The summary, and the table for a paper.

summary.rcstat_fit <- function(object, level = 0.95, scale = "index", per = NULL, labels = NULL,
                               digits = 3, title = NULL, target = "all", ...) {
  warn_dots(...)
  report <- function() ask_report(object, level, scale, per, labels, digits, title, target)
  if (!identical(scale, "index") || !identical(target, "all") || !has_terms(object)) {
    return(new_report(report(), object, target))
  }
  parts <- object[c("settings", "overall", "notes", "slopes", "converged")]
  parts$coefficients <- coefficient_matrix(object)
  parts$conf.int <- confint(object, level = level)
  if (level != 0.95) parts$overall <- ask(object, "overall", alpha = alpha_of(level))
  parts$heterogeneity <- test_heterogeneity(object)
  parts$ratios <- object[["ratios"]]
  # The usual summary is stored with the fit, so that it needs no Python.
  if (is.null(parts$ratios) || level != 0.95 || digits != 3 || !is.null(c(per, labels))) {
    parts[c("ratios", "notes")] <- report()[c("table", "notes")]
  }
  parts$title <- title
  parts$grave <- grave_notes(object)
  parts$fmi <- object$table[["fmi"]]
  structure(parts, class = "rcstat_summary")
}

new_report <- function(report, fit, target = "all") {
  structure(c(report, list(grave = grave_notes(fit, target))), class = "rcstat_report")
}

# A data frame has no place for the notes, so those that change a conclusion are warned of.
grave_notes <- function(fit, target = "all") {
  kinds <- c(if (target == "all") "distrust", "missed")
  each <- lapply(if (has_arms(fit)) fit$contrasts else list(fit), `[`, kinds)
  unique(c(unlist(each), if (!fit$converged) "The fit did not converge."))
}

ask_report <- function(fit, level, scale, per, labels, digits, title, target) {
  ask(
    fit, "report",
    alpha = alpha_of(level), digits = digits, labels = by_name(labels), title = title,
    scale = scale, per = by_name(per), codings = factor_codings(fit$sides$terms), target = target
  )
}

summary_matrix <- function(x) cbind(x$coefficients, x$conf.int, Slope = x$slopes, FMI = x$fmi)

print.rcstat_summary <- function(x, digits = max(3, getOption("digits") - 3), ...) {
  cat(c(x$title, "Relative contrast model")[1], "\n\n", sep = "")
  print_pairs(x$settings)
  cat("\nCoefficients:\n")
  table <- summary_matrix(x)
  table <- table[, c(1:2, 5:ncol(table), 3:4), drop = FALSE]
  printCoefmat(table, digits = digits, cs.ind = 1:2, tst.ind = ncol(table) - 1, ...)
  cat("\n")
  print_pairs(x$overall)
  if (!is.null(x$ratios)) {
    cat("\n")
    cells <- `rownames<-`(as.matrix(x$ratios[-1]), x$ratios$term)
    print(cells, quote = FALSE, right = TRUE)
  }
  cat("", strwrap(paste0("[", seq_along(x$notes), "] ", x$notes), exdent = 4), sep = "\n")
  invisible(x)
}

# This is what knitr::kable shows.
as.data.frame.rcstat_summary <- function(x, row.names = NULL, optional = FALSE, ...) {
  for (note in x$grave) caution(note)
  as.data.frame(summary_matrix(x), row.names, optional, ...)
}

format.rcstat_report <- function(x, format = c("text", "markdown", "html", "latex", "csv"), ...) {
  warn_dots(...)
  x$formats[[match.arg(format)]]
}

print.rcstat_report <- function(x, format = "text", ...) {
  cat(format.rcstat_report(x, format, ...), "\n", sep = "")
  invisible(x)
}

as.data.frame.rcstat_report <- function(x, row.names = NULL, optional = FALSE, ...) {
  for (note in x$grave) caution(note)
  as.data.frame(x$table, row.names, optional, ...)
}

knit_print.rcstat_report <- function(x, ...) knitr::asis_output(paste0(x$formats$markdown, "\n"))
