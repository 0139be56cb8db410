# The rows that a fit uses, and the plain tables that go to Python.

role_names <- c("treatment", "propensity", "exposure", "weights", "groups")

# An argument may be a column's name, bare or quoted, or any expression in the data's columns.
# Return its name, its values, and the expression that finds it again in new data.
resolve_role <- function(role, expression, data, env) {
  value <- as_ours(eval(expression, data, env), paste("Cannot find", role))
  if (is.null(value)) {
    return(NULL)
  }
  if (role == "propensity" && is.numeric(value) && length(value) == 1) {
    return(list(constant = value))
  }
  if (is.character(value) && length(value) == 1) {
    require_columns(data, value, "data")
    expression <- as.name(value)
    value <- data[[value]]
  }
  require_length(value, role, nrow(data))
  expression <- as_column(expression, value, data)
  own <- is.name(expression) && as.character(expression) %in% names(data)
  name <- if (own) as.character(expression) else paste0("<", role, ">")
  list(name = name, values = value, expression = expression)
}

# df$w is as good as w.
as_column <- function(expression, value, data) {
  is_dollar <- is.call(expression) && identical(expression[[1]], quote(`$`))
  if (is_dollar && identical(data[[as.character(expression[[3]])]], value)) {
    return(as.name(expression[[3]]))
  }
  expression
}

require_length <- function(value, label, n) {
  if (NROW(value) != n) {
    refuse(label, " has ", NROW(value), " values, but the data have ", n, " rows. Pass one each.")
  }
}

# Apply subset and na.action to all the frames together.
choose_rows <- function(frames, subset, na.action, missing) {
  whole <- structure(
    unlist(lapply(unname(frames), as.list), recursive = FALSE),
    class = "data.frame", row.names = attr(frames[[1]], "row.names")
  )
  whole[["(row)"]] <- seq_len(nrow(whole))
  labels <- names(whole)
  if (is.logical(subset)) subset <- subset & !is.na(subset)
  if (!is.null(subset)) whole <- whole[subset, , drop = FALSE]
  holes <- setNames(vapply(whole, function(x) sum(!complete.cases(x)), 0), labels)
  holes <- sort(holes[holes > 0 & !duplicated(labels)], decreasing = TRUE)
  found <- paste0(
    sum(!complete.cases(whole)), " of ", nrow(whole), " rows have missing values (",
    toString(utils::head(paste0("'", names(holes), "': ", holes), 5)), ")"
  )
  kept <- tryCatch(match.fun(na.action)(whole), error = function(error) whole)
  if (length(holes) && (missing == "raise" || !all(complete.cases(kept)))) {
    refuse(found, ". Fill them in, or let na.omit drop them.")
  }
  owner <- rep(seq_along(frames), lengths(frames))
  for (k in seq_along(frames)) {
    part <- setNames(kept[which(owner == k)], names(frames[[k]]))
    frames[[k]] <- structure(part, terms = attr(frames[[k]], "terms"))
  }
  dropped <- nrow(whole) - nrow(kept)
  list(
    frames = frames, rows = kept[["(row)"]], na.action = attr(kept, "na.action"), dropped = dropped,
    notes = if (dropped) paste0(found, ", and were dropped.") else character()
  )
}

role_columns <- function(roles, values) {
  roles <- Filter(function(role) !is.null(role$name), roles)
  setNames(Map(values, names(roles), roles), vapply(roles, `[[`, "", "name"))
}

without_repeats <- function(columns) columns[!duplicated(names(columns))]

# New rows, as the columns that Python's model reads. A loaded model reads the data's own.
new_table <- function(fit, newdata, outcomes = FALSE) {
  require_fit(fit)
  if (is.list(newdata)) newdata <- as.data.frame(newdata, optional = TRUE)
  require_columns(newdata, character())
  if (is.null(fit$sides)) {
    wanted <- c(fit$predictors, if (outcomes) c(fit$evaluators, fit$treatment))
    return(plain_table(as.list(newdata)[intersect(wanted, names(newdata))], nrow(newdata)))
  }
  columns <- apply_side(fit$sides$terms, newdata, names(fit$data))
  if (outcomes) {
    find <- function(label, role) {
      names <- intersect(all.vars(role$expression), names(fit$data))
      if (length(names) == 0) {
        refuse(label, " came from outside the data, so newdata cannot supply it. Name a column.")
      }
      require_columns(newdata, names)
      values <- eval(role$expression, newdata, environment(fit$formula))
      require_length(values, label, nrow(newdata))
      values
    }
    outcome <- list("The outcome" = list(name = fit$outcome, expression = fit$formula[[2]]))
    others <- apply_side(fit$sides$confounders, newdata, names(fit$data))
    columns <- c(columns, others, role_columns(c(outcome, fit$roles), find))
  }
  plain_table(without_repeats(columns), nrow(newdata))
}

# The rows to score: newdata, or else those of the fit.
scored_table <- function(fit, newdata) {
  if (!is.null(newdata)) {
    return(new_table(fit, newdata))
  }
  table <- require_fit(fit)$training$table
  if (!is.null(table)) table$columns <- table$columns[fit$sides$terms$columns]
  table
}

# Name each row's result, and with na.exclude put the dropped rows back.
by_row <- function(values, fit, newdata) {
  labels <- if (is.null(newdata)) fit$row_names else if (is.data.frame(newdata)) rownames(newdata)
  if (is.matrix(values)) rownames(values) <- labels else names(values) <- labels
  if (is.null(newdata)) napredict(fit$na.action, values) else values
}
