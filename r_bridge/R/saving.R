# The file format that both languages read.

rc_save <- function(fit, path) {
  if (is_tree(fit)) {
    request("save_tree", saved = fit$saved_tree, path = path.expand(path))
    return(invisible(path))
  }
  terms <- crossing_terms(fit)
  request("save", saved = fit$saved, path = path.expand(path), terms = terms, arm = fit$arm_place)
  invisible(path)
}

rc_load <- function(path) {
  reply <- request("load", path = path.expand(path))
  if (is.null(reply[["saved_tree"]])) new_fit(reply) else new_tree(reply)
}

to_sql <- function(fit, which = "log_ratio") {
  if (is_tree(fit)) {
    require_only(match.call(), character())
    return(request("tree", saved = fit$saved_tree))
  }
  if (is.function(which)) refuse("A function cannot be written in SQL. Use it on the ratio there.")
  terms <- crossing_terms(fit)
  found <- request(
    "sql",
    saved = fit$saved, terms = terms, arm = fit$arm_place, which = scale_name(which)
  )
  setNames(unlist(found), if (has_arms(fit)) names(fit$contrasts))
}

crossing_terms <- function(fit) {
  if (is.null(require_fit(fit)$sides)) {
    return(NULL)
  }
  if (is_pooled(fit)) {
    return(list(imputations = lapply(fit$imputations, describe_terms)))
  }
  describe_terms(fit)
}

# The terms as trees of calls, with the columns on which Python checks its translation of them.
describe_terms <- function(fit) {
  used <- unlist(lapply(fit$sides, function(side) all.vars(side$terms)))
  used <- c(used, all.vars(fit$roles$status$expression))
  own <- fit$data[names(fit$data) %in% used]
  raw <- with_surv_parts(own)[fit$rows, , drop = FALSE]
  parts <- setdiff(names(raw), names(own))
  raw <- Filter(function(x) is.atomic(x) && is.null(dim(x)), raw)
  tree <- function(expression) call_tree(expression, names(raw), environment(fit$formula))
  crossing <- function(role) {
    if (isTRUE(role$name %in% parts)) role$expression <- as.name(role$name)
    if (length(role)) list(name = role$name, tree = tree(role$expression))
  }
  c(lapply(fit$sides, describe_side, tree), list(
    outcome = crossing(outcome_role(fit)), status = crossing(fit$roles$status),
    raw = plain_table(raw, nrow(raw)), computed = fit$training$table
  ))
}

describe_side <- function(side, tree) {
  uses <- attr(side$terms, "factors")
  if (length(uses) == 0) {
    return(list(variables = list(), terms = list()))
  }
  used <- which(rowSums(uses) > 0)
  classes <- attr(side$terms, "dataClasses")[used]
  variable <- function(name, expression) {
    levels <- side$levels[[name]]
    list(
      name = name, tree = tree(expression), logical = classes[[name]] == "logical",
      levels = if (!is.null(levels)) I(levels), fill = plain_fill(side$fills[[name]], levels)
    )
  }
  # R marks with a 2 a factor that a term codes by all of its levels.
  coding <- function(name, mark) {
    contrasts <- side$contrasts[[name]]
    if (!is.null(contrasts) && mark == 2) diag(nrow(contrasts)) else contrasts
  }
  term <- function(label) {
    marks <- uses[used, label]
    codings <- unname(Map(coding, names(classes)[marks > 0], marks[marks > 0]))
    list(label = label, variables = I(which(marks > 0)), codings = codings)
  }
  expressions <- as.list(attr(side$terms, "predvars"))[used + 1]
  variables <- unname(Map(variable, names(classes), expressions))
  terms <- lapply(colnames(uses), term)
  for (flag in names(side$flags)) {
    read <- lapply(all.vars(expressions[[match(side$flags[[flag]], names(classes))]]), as.name)
    lacking <- list(name = flag, tree = tree(as.call(c(quote(is.na), read))), logical = FALSE)
    variables <- c(variables, list(c(lacking, list(levels = NULL))))
    alone <- list(label = flag, variables = I(length(variables)), codings = list(NULL))
    terms <- c(terms, list(alone))
  }
  list(variables = variables, terms = terms)
}

# A level's place, or a number for each column.
plain_fill <- function(fill, levels) {
  if (is.logical(fill)) levels <- c(FALSE, TRUE)
  if (is.null(fill)) NULL else if (is.null(levels)) I(as.double(fill)) else match(fill, levels)
}

call_tree <- function(expression, columns, env) {
  if (is.name(expression)) {
    name <- as.character(expression)
    if (name %in% columns) {
      return(list(column = name))
    }
    expression <- if (nzchar(name)) get0(name, env) # An argument may be empty, as in x[, 1].
  }
  if (!is.call(expression)) {
    single <- is.atomic(expression) && length(expression) == 1 && !is.na(expression)
    return(if (single) list(constant = as.vector(expression)) else list(unknown = TRUE))
  }
  name <- sub("^(base|stats|splines)::", "", deparse1(expression[[1]], backtick = FALSE))
  arguments <- as.list(expression)[-1]
  node <- list(call = name, arguments = unname(lapply(arguments, call_tree, columns, env)))
  node$state <- learned_state(name, arguments)
  node
}

# model.frame writes what these functions learned into their calls.
learned_state <- function(name, arguments) {
  if (name == "poly" && is.list(arguments$coefs) && !is.null(arguments$coefs$alpha)) {
    return(list(alpha = I(arguments$coefs$alpha), norms = I(arguments$coefs$norm2)))
  }
  if (name == "bs" && is.numeric(arguments$Boundary.knots)) {
    knots <- sort(c(rep(arguments$Boundary.knots, arguments$degree + 1), arguments$knots))
    width <- length(arguments$knots) + arguments$degree + arguments$intercept
    return(list(knots = I(unname(knots)), degree = arguments$degree, width = width))
  }
  if (name == "scale" && (is.numeric(arguments$center) || is.numeric(arguments$scale))) {
    or <- function(value, default) if (is.numeric(value)) unname(value) else default
    return(list(shift = or(arguments$center, 0), scale = or(arguments$scale, 1)))
  }
  NULL
}
