# Tests, as data frames.

plain_hypothesis <- function(fit, hypothesis) {
  if (is.character(hypothesis) || has_arms(fit)) {
    return(I(hypothesis))
  }
  if (!is.matrix(hypothesis)) hypothesis <- t(hypothesis)
  terms <- names(coef(require_fit(fit)))
  if (is.null(colnames(hypothesis))) {
    return(hypothesis)
  }
  unknown <- setdiff(colnames(hypothesis), terms)
  if (length(unknown)) refuse("There is no coefficient '", unknown[1], "'. See names(coef(fit)).")
  full <- matrix(0, nrow(hypothesis), length(terms), dimnames = list(NULL, terms))
  full[, colnames(hypothesis)] <- hypothesis
  full
}

wald_test <- function(fit, hypothesis, rhs = NULL) {
  as_table(ask(fit, "wald_test", hypothesis = plain_hypothesis(fit, hypothesis), rhs = rhs))
}

t_test <- function(fit, hypothesis, rhs = NULL, level = 0.95) {
  hypothesis <- plain_hypothesis(fit, hypothesis)
  as_table(ask(fit, "t_test", hypothesis = hypothesis, rhs = rhs, alpha = alpha_of(level)))
}

wald_test_terms <- function(fit) {
  table <- ask(fit, "wald_test_terms")
  as_table(data.frame(
    term = table$row, statistic = table$statistic, df = table$df_constraint, p.value = table$pvalue
  ))
}

test_heterogeneity <- function(fit, method = "wald") {
  if (!identical(method, "wald") || !has_terms(require_fit(fit))) {
    return(as_table(ask(fit, "test_heterogeneity", method = method, rows = TRUE)))
  }
  test <- if (has_arms(require_fit(fit))) list2DF(fit$heterogeneity) else fit$glance
  as_table(test[c("statistic", "df", "p.value")])
}

test_misfit <- function(fit) {
  # A fit from before there was this test needs its rows for it.
  as_table(ask(fit, "test_misfit", rows = !"ratios" %in% names(fit)))
}

average_effect <- function(fit, level = 0.95, target = "all", scale = "ratio") {
  # A fit from before there were targets needs its rows for them.
  rows <- !identical(target, "all") && !"distrust" %in% names(fit) && !has_arms(fit)
  alpha <- alpha_of(level)
  found <- ask(fit, "average_effect", alpha = alpha, target = target, scale = scale, rows = rows)
  as_table(with_p_value(found), term = scale)
}

with_p_value <- function(table) setNames(table, sub("^pvalue$", "p.value", names(table)))
