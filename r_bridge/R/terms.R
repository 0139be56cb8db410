# One side of a model: R's own terms, frame and matrix.

max_levels <- 500
max_columns <- 5000

as_ours <- function(expression, context) {
  tryCatch(expression, error = function(error) {
    if (inherits(error, "rcstat_error")) stop(error)
    refuse(context, ": ", conditionMessage(error), ". Check the names and types of its columns.")
  })
}

# A dot stands for the columns that are not `taken`. The intercept is always there for the coding.
expand_terms <- function(formula, data, taken) {
  rest <- data[0, !names(data) %in% taken, drop = FALSE]
  found <- as_ours(terms(formula, data = rest, simplify = TRUE), "Cannot read the formula")
  variables <- as.list(attr(found, "variables"))[-1]
  parts <- c(lapply(attr(found, "term.labels"), str2lang), variables[attr(found, "offset")])
  right <- if (length(parts)) Reduce(function(a, b) call("+", a, b), parts) else 1
  formula[[length(formula)]] <- right
  terms(formula)
}

model_frame <- function(terms, data, what = "the formula") {
  frame <- as_ours(model.frame(terms, data, na.action = na.pass), paste("Cannot compute", what))
  readable_data(frame)
}

predictor_names <- function(frame) {
  terms <- attr(frame, "terms")
  names(frame)[setdiff(seq_along(frame), c(attr(terms, "response"), attr(terms, "offset")))]
}

# Fix the levels that occur in the rows used, and refuse a design that is too large to build.
settle_levels <- function(frame, constant_allowed) {
  for (name in predictor_names(frame)) {
    x <- frame[[name]]
    if (!is.character(x) && !is.factor(x)) next
    if (is.character(x) || anyNA(match(levels(x), x))) x <- factor(x, exclude = NULL)
    if (nlevels(x) > min(max_levels, max(20, nrow(frame) / 3))) {
      refuse(
        "'", name, "' has ", nlevels(x), " levels in ", nrow(frame), " rows, so it looks like an ",
        "ID. Leave it out, merge its levels, or pass it as groups if it names clusters."
      )
    }
    if (nlevels(x) < 2 && !constant_allowed) {
      flat <- names(Filter(function(x) NROW(unique(x)) < 2, frame[predictor_names(frame)]))
      refuse(
        toString(sQuote(flat, FALSE)), if (length(flat) > 1) " are" else " is", " constant in the ",
        "rows used. Remove such terms from the formula, or if a blank means no, fill it in."
      )
    }
    frame[[name]] <- if (nlevels(x) < 2) factor(x, c(levels(x), "(none)")) else x
  }
  frame
}

learn_side <- function(frame, constant_allowed = FALSE) {
  frame <- settle_levels(frame, constant_allowed)
  terms <- attr(frame, "terms")
  widths <- vapply(frame, function(x) if (is.factor(x)) nlevels(x) - 1 else NCOL(x), 0)
  uses <- attr(terms, "factors")
  if (length(uses) && sum(apply(uses > 0, 2, function(used) prod(widths[used]))) > max_columns) {
    refuse("The formula makes over ", max_columns, " columns. Use fewer terms, or merge levels.")
  }
  matrix <- as_ours(model.matrix(terms, frame), "Cannot code the formula's terms")
  if (twice <- anyDuplicated(colnames(matrix))) {
    refuse("Two columns get the name '", colnames(matrix)[twice], "'. Rename a variable or level.")
  }
  coded <- Filter(function(x) is.factor(x) || is.logical(x), frame[predictor_names(frame)])
  side <- list(
    terms = terms,
    levels = .getXlevels(terms, frame),
    contrasts = lapply(coded, contrasts),
    columns = colnames(matrix)[-1],
    labels = attr(terms, "term.labels")[attr(matrix, "assign")[-1]]
  )
  list(side = side, columns = matrix_columns(matrix))
}

# The data's columns that some terms read. An offset is the follow-up, and not one of them.
side_variables <- function(terms, data) {
  read <- attr(without_offsets(delete.response(terms)), "variables")
  intersect(all.vars(read), names(data))
}

matrix_columns <- function(matrix) {
  places <- seq_len(ncol(matrix))[-1]
  setNames(lapply(places, function(j) unname(matrix[, j])), colnames(matrix)[places])
}

require_columns <- function(data, names, argument = "newdata") {
  if (!is.data.frame(data)) refuse(argument, " must be a data frame.")
  absent <- setdiff(names, names(data))
  if (length(absent)) refuse(argument, " has no column '", absent[1], "'. Check its spelling.")
}
