# New rows, as the columns that Python's model reads.

# A loaded model reads the data's own columns.
new_table <- function(fit, newdata, outcomes = FALSE, unseen = "raise") {
  if (is_pooled(require_fit(fit))) {
    return(by_imputation(fit, new_table, newdata, outcomes, unseen))
  }
  if (is.list(newdata)) newdata <- as_rows(newdata)
  require_columns(newdata, character())
  if (is.null(fit$sides)) {
    wanted <- c(fit$predictors, if (outcomes) c(fit$evaluators, fit$treatment))
    columns <- as.list(with_surv_parts(newdata))
    return(plain_table(columns[intersect(wanted, names(columns))], nrow(newdata)))
  }
  outcome <- list("The outcome" = outcome_role(fit))
  roles <- if (outcomes) c(outcome, fit$roles)
  read <- c(
    delete.response(fit$sides$terms$terms), if (outcomes) fit$sides$confounders$terms,
    lapply(roles, `[[`, "expression")
  )
  newdata <- in_training_units(newdata, fit$data, unlist(lapply(read, all.vars)))
  remedy <- if (outcomes) "" else " To give them no prediction, pass unseen = \"missing\"."
  columns <- apply_side(fit, "terms", newdata, unseen, remedy = remedy)
  if (outcomes) {
    find <- function(label, role) new_role(fit, label, role$expression, newdata)
    columns <- c(columns, apply_side(fit, "confounders", newdata), role_columns(roles, find))
  }
  plain_table(without_repeats(columns), nrow(newdata))
}

new_role <- function(fit, label, expression, newdata) {
  names <- intersect(all.vars(expression), names(fit$data))
  if (length(names) == 0) refuse_outside(label)
  require_columns(newdata, names)
  # Rescaled weights and renumbered clusters mean the same.
  require_own_rows(fit, label, expression, newdata, label %in% c("weights", "groups"))
  values <- eval(expression, newdata, environment(fit$formula))
  require_length(values, label, nrow(newdata))
  values
}

refuse_outside <- function(label) {
  refuse(
    label, " came from outside the data, so newdata cannot supply it. Fit again with a column's ",
    "name, as in x rather than train$x."
  )
}

# The side's columns on other rows, which are missing where an input is. The nuisances are fitted
# afresh on new rows, so confounders need no fixed meaning, and may have new levels.
apply_side <- function(fit, part, data, unseen = "raise", afresh = part == "confounders",
                       remedy = "") {
  side <- fit$sides[[part]]
  terms <- without_offsets(delete.response(side$terms))
  require_columns(data, intersect(all.vars(attr(terms, "variables")), names(fit$data)))
  if (nrow(data) == 0) {
    return(sapply(side$columns, function(name) numeric(), simplify = FALSE))
  }
  frame <- frame_despite_missing(terms, data, fit$data)
  flags <- flag_columns(side$flags, frame)
  classes <- attr(side$terms, "dataClasses")
  expressions <- as.list(attr(terms, "predvars"))[-1]
  indicators <- list()
  for (k in seq_along(frame)) {
    name <- names(frame)[k]
    x <- frame[[k]]
    levels <- side$levels[[name]]
    if (is.null(levels)) x <- in_training_class(x, name, classes[[name]])
    require_own_rows(fit, paste0("The term '", name, "'"), expressions[[k]], data, afresh)
    if (!is.null(side$fills[[name]])) x <- filled(x, side$fills[[name]])
    if (!is.null(levels)) {
      x <- as.character(x)
      if (identical(unseen, "missing")) x <- without_unseen(x, levels, name)
      for (level in unseen_levels(x, levels, name, afresh, remedy)) {
        indicators[[paste0("<new level> ", name, level)]] <- as.double(x %in% level)
        x[x %in% level] <- levels[1]
      }
      x <- factor(x, levels, exclude = NULL)
    }
    frame[[k]] <- x
  }
  contrasts <- if (length(side$contrasts)) side$contrasts
  columns <- c(matrix_columns(model.matrix(terms, frame, contrasts)), flags)
  c(setNames(columns, side$columns), indicators)
}

# An offset is the exposure, which a prediction does not need.
without_offsets <- function(terms) {
  for (place in rev(attr(terms, "offset"))) {
    for (part in c("variables", "predvars")) attr(terms, part)[[place + 1]] <- NULL
    attr(terms, "factors") <- attr(terms, "factors")[-place, , drop = FALSE]
  }
  attr(terms, "offset") <- NULL
  terms
}

without_unseen <- function(x, levels, name) {
  new <- !is.na(x) & !x %in% levels
  if (any(new)) {
    caution(
      "In newdata, ", sum(new), " rows have a level of '", name, "' that the fit never saw. They ",
      "count as missing values.",
      kind = "DataWarning"
    )
  }
  replace(x, new, NA)
}

unseen_levels <- function(x, levels, name, allowed, remedy) {
  unseen <- setdiff(x[!is.na(x)], levels)
  if (length(unseen) > (if (allowed) max_levels else 0)) {
    refuse(
      "'", name, "' has the level '", unseen[1], "', which the fit never saw. Recode those rows, ",
      "drop them, or fit again with them.", remedy
    )
  }
  unseen
}

in_training_class <- function(x, name, class) {
  if (class == "numeric" && is.logical(x)) x <- as.numeric(x)
  if (.MFclass(x) != class) {
    refuse("'", name, "' was ", class, " in the fit, but is ", .MFclass(x), " here. Convert it.")
  }
  x
}

# Compute an expression on the training rows and the new ones together. It must give each row what
# it gave on the two apart: neither train$x nor I(x > median(x)) does.
require_own_rows <- function(fit, label, expression, newdata, any_values) {
  env <- environment(fit$formula)
  names <- intersect(all.vars(expression), names(newdata))
  if (is.name(expression) && length(names)) {
    return()
  }
  old <- training_columns(fit, names)
  new <- newdata[names(old)]
  if (length(old) < length(names) || identical(newdata, fit$data)) {
    return()
  }
  if (length(names) == 0) refuse_outside(label)
  compute <- function(rows) as_ours(as_cells(suppressWarnings(eval(expression, rows, env))), label)
  # One row goes first, so that an outside vector, recycled, is out of step.
  both <- as_ours(rbind(old[1, , drop = FALSE], old, new), label)
  together <- compute(both)
  if (nrow(together) != nrow(both)) refuse_outside(label)
  # A spline cannot be computed on missing values alone, and they could not show a dependence.
  if (all(is.na(new))) {
    return()
  }
  apart <- rbind(compute(old), compute(new))
  if (!any_values && !same_cells(together[-1, , drop = FALSE], apart)) {
    refuse(
      label, " depends on the other rows, so it would change its meaning on new data. Fit with ",
      "scale(), a fixed number, or a column computed beforehand."
    )
  }
}

# A variable that newdata has may have stood outside the data in training.
training_columns <- function(fit, names) {
  old <- fit$data[intersect(names, names(fit$data))]
  for (name in setdiff(names, names(old))) {
    value <- get0(name, environment(fit$formula))
    if (is.atomic(value) && NROW(value) == nrow(old)) old[[name]] <- value
  }
  old
}

as_cells <- function(x) as.matrix(if (is.factor(x)) as.character(x) else unclass(x))

same_cells <- function(a, b) {
  if (!identical(dim(a), dim(b)) || any(is.na(a) != is.na(b))) {
    return(FALSE)
  }
  if (!is.numeric(a)) {
    return(all(a == b, na.rm = TRUE))
  }
  all(a == b | abs(a - b) <= 1e-9 * max(abs(b[is.finite(b)]), 0), na.rm = TRUE)
}

# The rows to score: newdata, or else those of the fit.
scored_table <- function(fit, newdata, unseen = "raise") {
  if (!is.null(newdata)) {
    return(new_table(fit, newdata, unseen = unseen))
  }
  if (is_pooled(require_fit(fit))) {
    return(by_imputation(fit, scored_table, NULL))
  }
  table <- fit$training$table
  if (!is.null(table)) table$columns <- table$columns[fit$sides$terms$columns]
  table
}

# Name each row's result, and with na.exclude put the dropped rows back.
by_row <- function(values, fit, newdata) {
  labels <- if (is.null(newdata)) fit$row_names else if (is.data.frame(newdata)) rownames(newdata)
  if (is.matrix(values)) rownames(values) <- labels else names(values) <- labels
  if (is.null(newdata)) napredict(fit$na.action, values) else values
}
