# Beyond the study: the effect for other people, and the size of the next trial.

transport <- function(fit, newdata, control_outcome = NULL, weights = NULL, groups = NULL,
                      exposure = NULL, ignore = NULL, level = 0.95) {
  first <- if (is_pooled(require_fit(fit))) fit$imputations[[1]] else fit
  if (is.null(first$sides)) refuse("transport needs the rows, which a loaded model lacks.")
  if (is.list(newdata)) newdata <- as_rows(newdata)
  require_columns(newdata, character())
  env <- parent.frame()
  call <- match.call()
  given <- sapply(c("control_outcome", "weights", "groups", "exposure"), function(role) {
    own <- resolve_role(role, call[[role]], newdata, env)
    surveyed <- survey_roles[role]
    if (is.null(own) && surveyed %in% names(newdata)) {
      own <- list(name = unname(surveyed), values = newdata[[surveyed]])
    }
    own
  }, simplify = FALSE)
  read <- function(each) people_table(each, newdata, given, ignore)
  found <- ask(
    fit, "transport",
    newdata = if (is_pooled(fit)) by_imputation(fit, read) else read(fit),
    given = lapply(given, `[[`, "name"), ignore = ignored_columns(first, ignore),
    ignored = as.list(ignore), alpha = alpha_of(level), rows = TRUE
  )
  table <- as_table(if (has_arms(fit)) found$table else with_row_names(found$table))
  structure(
    table,
    class = c("rcstat_transport", class(table)), assumption = found$assumption,
    trusted = found$trusted, notes = unlist(found$notes), details = found$details
  )
}

covariate_names <- function(fit) {
  unique(unlist(lapply(fit$sides, function(side) side_variables(side$terms, fit$data))))
}

# The columns of both matrices that are made from any of some variables.
ignored_columns <- function(fit, ignore) {
  if (length(unknown <- setdiff(ignore, covariate_names(fit)))) {
    known <- toString(covariate_names(fit))
    refuse("ignore names '", unknown[1], "', which is none of ", known, ".")
  }
  reads <- function(label) any(all.vars(str2lang(label)) %in% ignore)
  as.list(unlist(lapply(unname(fit$sides), function(side) {
    side$columns[vapply(side$labels, reads, TRUE)]
  })))
}

# An ignored variable gets a value from the study, so that the matrices can be made.
people_table <- function(fit, newdata, given, ignore) {
  if (length(absent <- setdiff(covariate_names(fit), c(names(newdata), ignore)))) {
    refuse(
      "newdata has no column '", absent[1], "'. transport reads the terms and the confounders. To ",
      "do without those that it lacks, pass ignore = ", deparse1(absent), "."
    )
  }
  for (name in intersect(ignore, covariate_names(fit))) {
    known <- fit$rows[complete.cases(fit$data[fit$rows, name])][1]
    newdata[name] <- fit$data[rep(known, nrow(newdata)), name, drop = FALSE]
  }
  used <- c(covariate_names(fit), all.vars(fit$roles$exposure$expression))
  newdata <- in_training_units(newdata, fit$data, used)
  remedy <- " To do without that column, name it in ignore."
  sides <- lapply(names(fit$sides), function(part) {
    apply_side(fit, part, newdata, afresh = FALSE, remedy = remedy)
  })
  # The study's own design serves where the new people have its columns.
  has_columns <- function(role) {
    names <- intersect(all.vars(role$expression), names(fit$data))
    length(names) && all(names %in% names(newdata))
  }
  own <- Filter(has_columns, fit$roles[c("treatment", "weights", "groups", "exposure")])
  columns <- c(
    unlist(sides, recursive = FALSE), role_columns(given, function(label, role) role$values),
    role_columns(own, function(label, role) new_role(fit, label, role$expression, newdata))
  )
  plain_table(without_repeats(columns), nrow(newdata))
}

print.rcstat_transport <- function(x, ...) {
  NextMethod()
  writeLines(strwrap(attr(x, "notes")))
  invisible(x)
}

# What a report needs of a table from transport, or of the people to transport to.
transport_details <- function(fit, given, level) {
  if (is.null(given)) {
    return(NULL)
  }
  if (!inherits(given, "rcstat_transport")) given <- transport(fit, given, level = level)
  details <- attr(given, "details")
  if (is.null(details)) refuse("transport must be one table that this fit's transport returned.")
  details
}

plan <- function(fit, question, multipliers, per, test, ratio, level, ...) {
  if (length(multipliers) && !all(nzchar(c(names(multipliers), "")[seq_along(multipliers)]))) {
    refuse("multipliers must give each by its column, as in c(age = 1.2).")
  }
  if (anyDuplicated(names(multipliers))) refuse("multipliers names a column twice. Keep one.")
  ask(
    fit, question, ...,
    multipliers = if (length(multipliers)) by_name(multipliers), per = by_name(per), test = test,
    ratio = ratio, alpha = alpha_of(level), codings = factor_codings(fit$sides$terms), rows = TRUE
  )
}

rc_power <- function(fit, n, multipliers = NULL, per = 1, test = "heterogeneity", ratio = NULL,
                     level = 0.95) {
  found <- plan(fit, "power", multipliers, per, test, ratio, level, n = I(n))
  if (length(n) > 1) setNames(found, format(n, scientific = FALSE, trim = TRUE)) else found
}

# stats has a link of this name, which must keep working.
power <- function(fit, ...) {
  if (missing(fit)) {
    return(stats::power(...))
  }
  if (is.numeric(fit)) stats::power(fit, ...) else rc_power(fit, ...)
}

# Nothing is lost by that masking, so library() need not announce it. It still reports any other.
.onAttach <- function(libname, pkgname) {
  own <- paste0("package:", pkgname)
  clashes <- function(place) {
    any(vapply(ls(own), exists, TRUE, as.environment(place), mode = "function", inherits = FALSE))
  }
  if (!any(vapply(setdiff(search(), c(own, "package:stats")), clashes, TRUE))) {
    assign(".conflicts.OK", TRUE, envir = as.environment(own))
  }
}

sample_size <- function(fit, multipliers = NULL, power = 0.8, per = 1, test = "heterogeneity",
                        ratio = NULL, level = 0.95) {
  plan(fit, "sample_size", multipliers, per, test, ratio, level, power = power)
}
