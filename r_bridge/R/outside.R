# Rules and scores that are not the model's.

# A column's name, a one-sided formula, a function of the data or a vector, for the rows judged.
on_rows <- function(fit, given, newdata, label) {
  data <- if (is.null(newdata)) require_fit(fit)$data else as_rows(newdata)
  if (is.null(data)) refuse(label, " needs the rows, which a loaded model lacks. Pass newdata.")
  if (is.character(given) && length(given) == 1) {
    require_columns(data, given, "The data")
    require_baseline(fit, given)
    given <- data[[given]]
  } else if (inherits(given, "formula")) {
    require_baseline(fit, all.vars(given))
    given <- as_ours(eval(given[[length(given)]], data, environment(given)), label)
  } else if (is.function(given)) {
    given <- given(data)
  }
  given <- readable_column(given)
  if (!is.null(newdata) || NROW(given) != nrow(data)) {
    return(given)
  }
  if (is.null(dim(given))) given[fit$rows] else given[fit$rows, , drop = FALSE]
}

require_baseline <- function(fit, names) {
  roles <- list(outcome_role(fit), fit$roles$status, fit$roles$treatment)
  taken <- intersect(names, unlist(lapply(roles, function(role) all.vars(role$expression)[1])))
  if (length(taken)) {
    refuse(
      "'", taken[1], "' is the treatment or the outcome, which no rule can go by. Use what was ",
      "known before treatment."
    )
  }
}

say_unseen_rows <- function() {
  message(
    "An outside rule or score must not have seen these rows' outcomes, or it is flattered. Learn ",
    "it from other rows, or out of fold."
  )
}

# With several arms, a score may be a named list, or have a column for each arm.
row_scores <- function(fit, score, newdata, label) {
  if (is.null(score)) {
    return(NULL)
  }
  if (!is.list(score)) score <- on_rows(fit, score, newdata, label)
  if (NCOL(score) > 1) score <- as.data.frame(score, optional = TRUE)
  if (has_arms(fit) && is.list(score) && length(score) > 1) {
    return(lapply(score, function(own) row_scores(fit, own, newdata, label)))
  }
  if (is.list(score) && length(score) == 1) score <- on_rows(fit, score[[1]], newdata, label)
  if (!is.numeric(score) && !is.logical(score)) refuse(label, " must hold a number for each row.")
  I(as.double(score))
}

qini <- function(fit, newdata = NULL, score = NULL, versus = NULL, rank_by = "difference",
                 level = 0.95) {
  table <- judge(
    fit, "qini", newdata,
    score = row_scores(fit, score, newdata, "score"),
    versus = row_scores(fit, versus, newdata, "versus"), rank_by = rank_by, alpha = alpha_of(level)
  )
  if (!is.null(score) || !is.null(versus)) say_unseen_rows()
  names(table)[names(table) == "row"] <- "term"
  as_table(if (has_arms(fit)) table else with_row_names(table))
}
