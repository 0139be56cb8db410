rc_fit <- function(formula, treatment, data, treated = NULL, higher_is_better = TRUE,
                   confounders = NULL, propensity = NULL, exposure = NULL, weights = NULL,
                   groups = NULL, missing = "drop", method = "three_split", nuisance = "auto",
                   monotone = TRUE, n_repeats = NULL, random_state = 0, n_jobs = NULL,
                   solver = "newton", progress = TRUE, subset = NULL,
                   na.action = getOption("na.action", "na.omit"), horizon = NULL,
                   estimand = "time_lost", cause = NULL, control = NULL, offset = NULL,
                   censored = NULL) {
  found <- find_arguments(match.call(), formula, treatment, data)
  call <- found$call
  env <- parent.frame()
  if (!isTRUE(missing %in% c("drop", "raise", "indicator"))) {
    refuse("missing must be \"drop\", \"raise\" or \"indicator\".")
  }
  formula <- as_ours(as.formula(found$formula, env), "Cannot read the formula")
  if (length(formula) != 3) refuse("The formula names no outcome. Write it as y ~ x1 + x2.")
  data <- as_rows(if (is.null(call$data)) surrounding_data(formula, env) else found$data)
  outcome <- formula[[2]]
  parts <- outcome_parts(outcome, data, environment(formula))
  timed <- parts$timed
  shares <- parts$shares
  formula[[2]] <- c(timed$time, shares$successes, list(outcome))[[1]]
  sides <- lapply(
    list(formula, confounder_formula(confounders, data, environment(formula))), take_specials
  )
  as_glm <- function(name) formula_first(name, call[[name]], data, environment(formula), env)
  envs <- lapply(role_names, function(name) if (name == "weights") as_glm(name) else env)
  roles <- given_roles(call, data, envs, is_survey(found$data))
  roles$groups <- one_cluster_role(roles$groups, sides, data, environment(formula))
  if (!is.null(timed)) roles$status <- status_role(timed, data, environment(formula))
  taken <- c(all.vars(call$offset), all.vars(shares$trials))
  terms <- model_terms(sides[[1]]$formula, sides[[2]]$formula, roles, data, taken)
  roles$exposure <- one_exposure_role(
    roles$exposure, terms$terms, call$offset, shares$trials, data, as_glm("offset")
  )
  roles <- Filter(Negate(is.null), roles)
  treated <- labelled_code(treated, roles$treatment$values)
  control <- labelled_code(control, roles$treatment$values)

  ready <- Filter(function(x) is.numeric(x) && length(x) > 1, as.list(unclass(nuisance)))
  Map(require_length, ready, names(ready), nrow(data))
  frames <- c(
    lapply(terms, model_frame, data),
    list(roles = role_columns(roles, function(label, role) role$values), ready = ready)
  )
  subset <- as_ours(eval(call$subset, data, as_glm("subset")), "Cannot compute subset")
  used <- if (missing == "indicator") {
    choose_rows_keeping_missing(frames, names(terms), subset, na.action)
  } else {
    choose_rows(frames, subset, na.action, missing)
  }
  if (length(used$rows) == 0) refuse("There are too few rows: none is left. ", used$notes)
  if (length(ready)) nuisance[names(ready)] <- lapply(used$frames$ready, plain_prediction)

  concerns <- unique(unlist(lapply(used$frames[names(terms)], check_value_labels, data)))
  concerns <- c(concerns, check_spellings(outcome, data))
  for (concern in concerns) caution(concern, kind = "DataWarning")
  if (!is.null(shares)) require_trials(roles$exposure$values[used$rows], shares$trials)
  arms <- used$frames$roles[[1]]
  main <- learn_marked_side(used$frames$terms, arm_pairs(arms, control))
  others <- learn_marked_side(used$frames$confounders, list(TRUE), main$side$columns, TRUE)
  columns <- c(used$frames$terms[1], main$columns, others$columns, used$frames$roles)
  if (!is.null(timed$name)) names(columns)[1] <- paste("time of", timed$name)
  if (is.null(roles$groups)) columns <- c(columns, repeated_ids(data, terms, used$rows))
  formula <- stats::formula(terms$terms)
  formula[[2]] <- outcome
  plain_side <- function(side) list(columns = I(side$columns), labels = I(side$labels))
  training <- list(
    table = plain_table(without_repeats(columns), length(used$rows)),
    formula = deparse1(formula), outcome = names(columns)[1],
    terms = plain_side(main$side), confounders = plain_side(others$side),
    treatment = roles$treatment$name, treated = treated, control = control,
    roles = plain_roles(roles),
    higher_is_better = if (!is.null(call$higher_is_better)) higher_is_better,
    timing = plain_timing(roles$status, horizon, estimand, cause, censored, timed$multistate),
    dropped = used$dropped, left_side = plain_left_side(frames, names(columns)[1], roles, used),
    notes = I(c(used$notes, concerns, shares$note, survey_note(found$data))),
    holes = plain_missing(used$frames[names(terms)], used$incomplete, main$unmarked),
    codings = factor_codings(main$side), lasso = attr(method, "lasso"),
    options = list(
      method = c(method), nuisance = nuisance, monotone = monotone, n_repeats = n_repeats,
      random_state = random_state, n_jobs = n_jobs, solver = solver, progress = progress
    )
  )
  fit <- new_fit(request("fit", training = training))
  # The user's own labels keep their type: a factor stays one.
  labels <- if (is.character(fit$arms)) as_utf8(as.character(arms)) else arms
  fit$arms <- unname(arms[match(fit$arms, labels)])
  formula <- with_clusters(formula, sides[[1]]$clusters)
  fit[c("call", "formula", "terms")] <- list(call, formula, main$side$terms)
  fit[c("data", "rows", "training")] <- list(data, used$rows, training)
  fit$sides <- list(terms = main$side, confounders = others$side)
  fit$roles <- lapply(roles, function(role) role[names(role) != "values"])
  fit$row_names <- rownames(used$frames$terms)
  fit$na.action <- used$na.action
  fit
}

# The left side may be censored, and so `timed`, or be successes and failures, and so `shares`.
outcome_parts <- function(outcome, data, env) {
  if (special_name(outcome, env) == "Surv") {
    return(list(timed = surv_call_parts(outcome, env)))
  }
  value <- tryCatch(suppressWarnings(eval(outcome, data, env)), error = function(error) NULL)
  if (inherits(value, "Surv")) {
    return(list(timed = surv_column_parts(outcome, value)))
  }
  list(shares = successes_and_trials(outcome, value, env))
}

given_roles <- function(call, data, envs, from_survey) {
  given <- setNames(as.list(call)[role_names], role_names)
  if (from_survey) given <- with_survey_roles(given, data)
  propensities <- arm_roles(call$propensity, data, envs[[1]])
  if (length(propensities)) given["propensity"] <- list(NULL)
  c(Map(resolve_role, role_names, given, list(data), envs), propensities)
}

one_cluster_role <- function(groups, sides, data, env) {
  for (cluster in unique(c(sides[[1]]$clusters, sides[[2]]$clusters))) {
    found <- resolve_role("groups", cluster, data, env)
    if (!is.null(groups) && !identical(groups$values, found$values)) {
      refuse("Give the clusters once: as groups, or as one cluster() term.")
    }
    groups <- found
  }
  groups
}

# update needs the formula to keep its cluster() terms.
with_clusters <- function(formula, clusters) {
  for (each in clusters) formula[[3]] <- call("+", formula[[3]], call("cluster", each))
  formula
}

# A dot leaves out the roles' columns, and those that are `taken`.
model_terms <- function(formula, adjusted, roles, data, taken) {
  design <- intersect(unlist(lapply(roles, function(role) all.vars(role$expression))), names(data))
  offsets <- c(taken, all.vars(offset_exposure(terms(formula, allowDotAsName = TRUE))))
  terms <- expand_terms(formula, data, c(design, offsets, all.vars(adjusted)))
  others <- expand_terms(adjusted, data, c(design, all.vars(terms)))
  used <- c(all.vars(delete.response(terms)), all.vars(others))
  if (roles$treatment$name %in% used) {
    refuse(
      "The treatment '", roles$treatment$name, "' is among the terms. Remove it: every term is ",
      "already a modifier of the treatment's effect."
    )
  }
  status <- all.vars(roles$status$expression)
  if (all(all.vars(formula[[2]]) %in% used) || (length(status) && all(status %in% used))) {
    refuse("The outcome is among the terms. Remove it: terms must be known before treatment.")
  }
  if (!is.null(attr(others, "offset"))) refuse("confounders holds an offset. Pass it as exposure.")
  list(terms = terms, confounders = others)
}

confounder_formula <- function(confounders, data, env) {
  if (inherits(confounders, "formula") && length(confounders) == 2) {
    return(confounders)
  }
  if (!is.null(confounders) && !is.character(confounders)) {
    refuse("confounders takes a one-sided formula, such as ~ z1 + z2, or the names of columns.")
  }
  parse <- function(text) {
    if (text %in% names(data)) as.name(text) else str2lang(sub("^\\s*~", "", text))
  }
  parts <- as_ours(lapply(confounders, parse), "Cannot read confounders")
  as.formula(call("~", Reduce(function(a, b) call("+", a, b), parts, 1)), env)
}

# What rc_fit adds to Python's description of a fit.
parts_from_r <- c(
  "call", "formula", "terms", "data", "rows", "training", "sides", "roles", "row_names", "na.action"
)

new_fit <- function(reply) {
  if (!is.null(reply$contrasts)) {
    return(new_arms_fit(reply))
  }
  terms <- reply$table$term
  fit <- reply[setdiff(names(reply), c("slopes_se", "vcov"))]
  fit$coefficients <- setNames(reply$table$estimate, terms)
  fit$slopes <- setNames(reply$table$slope, terms)
  fit$slopes_se <- setNames(reply$slopes_se, terms)
  if (!is.null(reply$vcov)) fit$vcov <- structure(reply$vcov, dimnames = list(terms, terms))
  fit$converged <- reply$glance$converged
  fit$arms <- unlist(reply$arms)
  if (is_shrunk(reply)) {
    return(new_shrunk_fit(fit))
  }
  if (is.null(reply[["alpha"]])) structure(fit, class = "rcstat_fit") else new_regularized_fit(fit)
}

rc_nuisance <- function(propensity = "auto", outcome = "auto", mu1 = NULL, mu0 = NULL,
                        censoring = "auto", event = "auto", competing = "auto") {
  list(
    propensity = propensity, outcome = outcome, mu1 = mu1, mu0 = mu0, censoring = censoring,
    event = event, competing = competing
  )
}

# Ready curves are a matrix whose columns are named by their times.
plain_prediction <- function(x) {
  if (!is.matrix(x) || ncol(x) == 1) {
    return(x)
  }
  if (is.null(colnames(x))) refuse("Name each column of the ready curves by its time.")
  list(times = I(colnames(x)), curves = x)
}

rc_learner <- function(name, ...) list(name = name, arguments = list(...))

rc_randhie <- function() {
  data <- request("randhie")
  data$health <- factor(data$health, c("excellent", "good", "fair", "poor"))
  data
}
