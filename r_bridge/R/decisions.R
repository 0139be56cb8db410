# Who to treat, and what that is worth.

row_costs <- function(fit, costs, newdata) {
  if (is.null(costs)) {
    return(NULL)
  }
  data <- if (is.null(newdata)) fit$data else newdata
  # With several arms, names that are theirs are never those of rows.
  theirs <- has_arms(fit) && all(names(costs) %in% fit$arms)
  if (length(parts <- by_arm(costs, if (theirs) 0 else NROW(data)))) {
    return(lapply(parts, function(part) row_costs(fit, unname(part), newdata)))
  }
  if (is.character(costs) && length(costs) == 1 && !is.null(data)) {
    require_columns(data, costs, "The data")
    costs <- data[[costs]]
  }
  costs <- readable_column(costs)
  if (is.null(newdata) && length(costs) == NROW(data)) costs <- costs[fit$rows]
  if (length(costs) == 1) costs else I(costs)
}

recommend <- function(fit, newdata = NULL, budget = NULL, count = NULL, total_cost = NULL,
                      costs = NULL, rank_by = "ratio", worthwhile_ratio = NULL, abstain = FALSE,
                      level = 0.95, outcome_value = NULL, unseen = "raise") {
  if (is_tree(fit)) {
    require_only(match.call(), c("newdata", "unseen"))
    return(tree_arms(fit, newdata, unseen))
  }
  if (!is.logical(abstain)) refuse("abstain must be TRUE or FALSE. Those rows get NA.")
  if (missing(rank_by)) rank_by <- default_ranking(fit, outcome_value)
  places <- ask(
    fit, "recommend",
    newdata = scored_table(fit, newdata, unseen), budget = budget, count = count,
    total_cost = total_cost, costs = row_costs(fit, costs, newdata), rank_by = rank_by,
    worthwhile_ratio = worthwhile_ratio, abstain = abstain, alpha = alpha_of(level),
    outcome_value = outcome_value, unseen = unseen
  )
  say_direction(fit, "rule")
  fit$arms[by_row(places, fit, newdata)]
}

default_ranking <- function(fit, outcome_value) {
  if (has_arms(fit) || !is.null(outcome_value)) "difference" else "ratio"
}

cutoff <- function(fit, newdata = NULL, budget = NULL, count = NULL, total_cost = NULL,
                   costs = NULL, rank_by = "ratio", worthwhile_ratio = NULL, outcome_value = NULL) {
  if (missing(rank_by)) rank_by <- default_ranking(fit, outcome_value)
  found <- ask(
    fit, "cutoff",
    newdata = scored_table(fit, newdata), budget = budget, count = count, total_cost = total_cost,
    costs = row_costs(fit, costs, newdata), rank_by = rank_by, worthwhile_ratio = worthwhile_ratio,
    outcome_value = outcome_value
  )
  say_direction(fit, "rule")
  structure(found$value, which = found$which, rule = found$rule)
}

say_direction <- function(fit, what) {
  if (!is.null(fit$call) && is.null(c(fit$imputations, list(fit))[[1]]$training$higher_is_better)) {
    message(
      "This ", what, " assumes that ", if (fit$higher_is_better) "higher " else "lower ",
      fit$outcome, " is better. To confirm or change that, give rc_fit higher_is_better."
    )
  }
}

# Ask about newdata with its outcomes, or else about the fit's own rows.
judge <- function(fit, question, newdata, ...) {
  table <- if (!is.null(newdata)) new_table(fit, newdata, outcomes = TRUE)
  ask(fit, question, newdata = table, ..., rows = TRUE)
}

with_row_names <- function(table) {
  rownames(table) <- table[[1]]
  table[-1]
}

value <- function(fit, newdata = NULL, budget = NULL, count = NULL, total_cost = NULL,
                  costs = NULL, rank_by = "ratio", worthwhile_ratio = NULL, abstain = FALSE,
                  interval = "influence", n_subsamples = 100, level = 0.95, outcome_value = NULL,
                  rule = NULL) {
  if (is_tree(fit)) {
    require_only(match.call(), c("newdata", "level"))
    return(tree_value(fit, newdata, level))
  }
  if (missing(rank_by)) rank_by <- default_ranking(fit, outcome_value)
  if (!is.null(rule)) rule <- plain_column(on_rows(fit, rule, newdata, "rule"), "rule")
  table <- judge(
    fit, "value", newdata,
    budget = budget, count = count, total_cost = total_cost, costs = row_costs(fit, costs, newdata),
    rank_by = rank_by, worthwhile_ratio = worthwhile_ratio, abstain = abstain, interval = interval,
    n_subsamples = n_subsamples, alpha = alpha_of(level), outcome_value = outcome_value, rule = rule
  )
  if (!is.null(rule)) say_unseen_rows()
  as_table(with_row_names(table))
}

# Other packages, such as future, also have a function named value.
rc_value <- value

arc <- function(fit, newdata = NULL, quantiles = 0:9 / 10, estimator = "dr", level = 0.95) {
  alpha <- alpha_of(level)
  levels <- I(quantiles)
  as_table(judge(fit, "arc", newdata, quantiles = levels, estimator = estimator, alpha = alpha))
}

test_ranking <- function(fit, newdata = NULL, estimator = "dr", rank_by = "ratio") {
  test <- judge(fit, "test_ranking", newdata, estimator = estimator, rank_by = rank_by)
  as_table(with_p_value(test), "ranking")
}

balance <- function(fit, target = "all") as_table(ask(fit, "balance", target = target, rows = TRUE))

held_out <- function(fit) {
  table <- ask(fit, "held_out", rows = TRUE)
  rownames(table) <- fit$row_names
  table
}

diagnostics <- function(fit, level = 0.95, target = "all") {
  found <- ask(fit, "diagnostics", alpha = alpha_of(level), target = target, rows = TRUE)
  names(found$balance)[names(found$balance) == "row"] <- "term"
  rows <- found$influence[["row"]]
  if (!is.null(rows)) found$influence$row <- fit$row_names[rows + 1]
  structure(found, class = "rcstat_diagnostics")
}

print.rcstat_diagnostics <- function(x, digits = 3, ...) {
  warn_dots(...)
  shown <- x
  shown$balance <- x$balance[order(-abs(x$balance$before)), ]
  for (name in names(Filter(nrow, x[names(x) != "findings"]))) {
    cat(name, "\n", sep = "")
    print(shown[[name]], digits = digits, row.names = FALSE)
    cat("\n")
  }
  findings <- if (length(x$findings)) x$findings else "None."
  cat("findings", strwrap(paste("-", findings), exdent = 2), sep = "\n")
  invisible(x)
}
