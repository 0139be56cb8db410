# A whole report, as one document.

most_by_default <- 12

report <- function(fit, path, subgroups = NULL, labels = NULL, title = NULL, level = 0.95,
                   digits = 2, per = NULL, cuts = NULL, holm = FALSE, target = "all",
                   randomized = NULL, transport = NULL) {
  require_fit(fit)
  if (!is.character(path) || length(path) != 1) refuse("path must be the name of one file.")
  chosen <- !is.null(c(subgroups, cuts))
  if (is.null(subgroups) && !is.null(fit$data)) {
    subgroups <- side_variables(fit$terms, fit$data)
    if (length(subgroups) > most_by_default) subgroups <- NULL
  }
  # R's working directory is not always Python's.
  path <- file.path(normalizePath(dirname(path), "/", mustWork = FALSE), basename(path))
  known <- list(labels = data_labels(fit$data), columns = I(c(names(fit$data), predicted_groups)))
  ask_maybe_by(
    fit, "document", subgroups,
    path = path, title = title, randomized = randomized, data_labels = known, chosen = chosen,
    holm = holm, cuts = by_name(cuts), alpha = alpha_of(level), digits = digits,
    labels = by_name(labels), per = by_name(per), codings = factor_codings(fit$sides$terms),
    target = target, transport = transport_details(fit, transport, level)
  )
  if (is.null(fit$roles$status)) say_direction(fit, "report")
  invisible(path)
}

# The package report also has a function of that name.
rc_report <- report

# The labels that haven, labelled and Hmisc keep on columns: their own, and their values'.
data_labels <- function(data) {
  of_column <- function(x, name) {
    own <- attr(x, "label", exact = TRUE)
    values <- attr(x, "labels", exact = TRUE)
    c(
      if (is.character(own) && length(own) == 1 && isTRUE(nzchar(own, TRUE))) setNames(own, name),
      if (length(names(values))) setNames(names(values), paste0(name, "=", values))
    )
  }
  by_name(unlist(unname(Map(of_column, data, names(data)))))
}
