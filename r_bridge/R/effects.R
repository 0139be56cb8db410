# The ratio by each term, and within subgroups.

# A named vector goes as a named list, which Python reads as a dict.
by_name <- function(x) if (is.null(names(x))) x else as.list(x)

# The levels and contrasts of each term that is one factor.
factor_codings <- function(side) {
  terms <- unique(side$labels)
  names <- setNames(sub("^`(.*)`$", "\\1", terms), terms)
  coding <- function(name) {
    levels <- side$levels[[name]]
    if (is.null(levels)) levels <- c("FALSE", "TRUE")
    list(levels = I(levels), contrast = as.matrix(side$contrasts[[name]]))
  }
  found <- lapply(names[names %in% names(side$contrasts)], coding)
  if (length(found)) found
}

effects.rcstat_fit <- function(object, level = 0.95, per = NULL, ...) {
  refuse_dots(...)
  codings <- factor_codings(object$sides$terms)
  alpha <- alpha_of(level)
  found <- ask(object, "effects", alpha = alpha, per = by_name(per), codings = codings)
  as_table(with_p_value(found))
}

subgroups <- function(fit, by, level = 0.95, cuts = NULL, target = "all") {
  alpha <- alpha_of(level)
  as_table(ask_by(fit, "subgroups", by, cuts = by_name(cuts), alpha = alpha, target = target))
}

subgroup_table <- function(fit, by, level = 0.95, cuts = NULL, holm = FALSE, digits = 3,
                           labels = NULL, title = NULL, target = "all") {
  found <- ask_by(
    fit, "subgroup_table", by,
    cuts = by_name(cuts), alpha = alpha_of(level), holm = holm, digits = digits,
    labels = by_name(labels), title = title, target = target
  )
  structure(found, class = "rcstat_report")
}

# Send the rows used of the columns that `by` names, or of the terms of a one-sided formula.
ask_by <- function(fit, question, by, ...) {
  by_one <- by_columns(require_fit(fit), by)
  table <- by_one$table
  if (is_pooled(fit)) table <- by_imputation(fit, function(each) by_columns(each, by)$table)
  ask(fit, question, by = I(by_one$names), columns = table, ..., rows = TRUE)
}

# The same, where there may be no `by`.
ask_maybe_by <- function(fit, question, by, ...) {
  if (length(by)) ask_by(fit, question, by, ...) else ask(fit, question, ..., rows = TRUE)
}

predicted_groups <- c("baseline_risk", "predicted_benefit")

by_columns <- function(fit, by) {
  data <- fit$data
  if (is.null(data)) refuse("subgroups needs the rows, which a loaded model lacks. Use rc_fit.")
  if (inherits(by, "formula") && length(by) == 2) {
    parts <- as.list(attr(terms(by), "variables"))[-1]
    names(parts) <- vapply(parts, deparse1, "")
    ours <- names(parts) %in% setdiff(predicted_groups, names(data))
    columns <- as_ours(lapply(parts[!ours], eval, data, environment(by)), "Cannot compute by")
    Map(require_length, columns, names(columns), nrow(data))
    by <- names(parts)
  } else if (is.character(by)) {
    require_columns(data, setdiff(by, predicted_groups), "data")
    columns <- as.list(data)[intersect(by, names(data))]
  } else {
    refuse("by must be columns' names, or a one-sided formula such as ~ sex + age.")
  }
  list(names = by, table = plain_table(lapply(columns, `[`, fit$rows), length(fit$rows)))
}
