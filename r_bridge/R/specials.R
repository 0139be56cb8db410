# Terms that other packages' formulas give a meaning of their own.

# The name of the function that a term calls, unless that is one of the user's.
special_name <- function(term, env) {
  if (!is.call(term)) {
    return("")
  }
  name <- deparse1(term[[1]], backtick = FALSE)
  found <- get0(name, env, mode = "function")
  if (is.primitive(found) || is.null(found) || isNamespace(environment(found))) {
    sub("^(stats|survival)::", "", name)
  } else {
    ""
  }
}

# Return the formula without its cluster() terms, and what those hold.
take_specials <- function(formula) {
  clusters <- list()
  walk <- function(term, additive) {
    name <- special_name(term, environment(formula))
    check_special(name, term, additive)
    if (name == "cluster") {
      clusters <<- c(clusters, term[[2]])
      return(1)
    }
    if (name == "offset") term[[1]] <- quote(offset)
    if (name %in% c("+", "-", "(", "*", ":", "/", "^")) {
      for (k in seq_along(term)[-1]) {
        adds <- name %in% c("+", "(") || (name == "-" && k < length(term))
        term[[k]] <- walk(term[[k]], additive && adds)
      }
    }
    term
  }
  formula[[length(formula)]] <- walk(formula[[length(formula)]], TRUE)
  list(formula = formula, clusters = clusters)
}

check_special <- function(name, term, additive) {
  is_random <- name == "|" && any(all.names(call("c", term[[2]])) == "+", is.numeric(term[[2]]))
  if (is_random || startsWith(name, "frailty")) {
    refuse("'", deparse1(term), "' is a random effect. Pass its clusters as groups instead.")
  }
  if (name == "cluster" && (!additive || length(term) != 2)) {
    refuse("'", deparse1(term), "' must be a term of its own, with one column. Or use groups.")
  }
  if (name == "strata") {
    caution(
      "'", deparse1(term), "' is an ordinary factor here, and in the formula it may modify the ",
      "effect. To adjust for it alone, put factor(", deparse1(term[[2]]), ") in confounders."
    )
  }
}

# The expression for the follow-up that a formula's offsets and a `further` one stand for, or NULL.
offset_exposure <- function(terms, further = NULL) {
  offsets <- lapply(as.list(attr(terms, "variables"))[attr(terms, "offset") + 1], `[[`, 2)
  if (!is.null(further)) offsets <- c(offsets, list(further))
  if (length(offsets) == 0) {
    return(NULL)
  }
  total <- Reduce(function(a, b) call("+", a, b), offsets)
  is_log <- is.call(total) && identical(total[[1]], quote(log)) && length(total) == 2
  if (is_log) total[[2]] else call("exp", total)
}
