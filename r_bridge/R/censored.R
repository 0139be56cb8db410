# A censored outcome. Its time stands on the formula's left, and its status travels as a role.

# Return the expressions of the time and the status. A call to Surv is taken apart and not run,
# since Surv turns a status of 0, 1 and 2 into missing values.
surv_call_parts <- function(outcome, env) {
  template <- function(time, time2, event, type, origin) NULL
  given <- as.list(as_ours(match.call(template, outcome), "Cannot read Surv"))[-1]
  type <- if (is.null(given$type)) "right" else eval(given$type, env)
  status <- given[intersect(c("time2", "event"), names(given))]
  if (length(status) > 1 && type %in% c("right", "counting")) refuse_recurrent(given)
  if (length(status) > 1 || !type %in% c("right", "mstate")) refuse_start_and_stop()
  if (length(status) == 0 || !is.null(given$origin)) refuse("Write it as Surv(time, status).")
  list(time = given[["time"]], status = status[[1]], multistate = type == "mstate")
}

surv_column_parts <- function(outcome, value) {
  if (!attr(value, "type") %in% c("right", "mright")) refuse_start_and_stop()
  surv_parts(outcome, attr(value, "states"))
}

surv_parts <- function(outcome, states) {
  status <- bquote(unclass(.(outcome))[, 2])
  if (!is.null(states)) {
    status <- bquote(factor(.(status), .(seq(0, length(states))), .(c("censored", states))))
  }
  list(time = bquote(unclass(.(outcome))[, 1]), status = status, name = deparse1(outcome))
}

# A saved model reads a column y of class Surv as two: "time of y" and "status of y".
with_surv_parts <- function(data) {
  for (name in names(Filter(function(x) inherits(x, "Surv"), data))) {
    if (!attr(data[[name]], "type") %in% c("right", "mright")) next
    parts <- surv_parts(as.name(name), attr(data[[name]], "states"))
    for (part in c("time", "status")) {
      data[[paste(part, "of", parts$name)]] <- eval(parts[[part]], data)
    }
  }
  data
}

refuse_recurrent <- function(given) {
  length <- call("-", given[["time2"]], given[["time"]])
  refuse_start_and_stop(
    " For the rate of recurrent events, write ", deparse1(given[["event"]]), " ~ ... + offset(log(",
    deparse1(length), ")) + cluster(id), with higher_is_better = FALSE and no horizon."
  )
}

refuse_start_and_stop <- function(...) {
  refuse(
    "Start and stop times, and left or interval censoring, are not supported. Give one row for ",
    "each person, with the time from the start of treatment to the event or the last contact.", ...
  )
}

status_role <- function(parts, data, env) {
  role <- resolve_role("status", parts$status, data, env)
  if (!is.name(role$expression)) role$name <- deparse1(role$expression)
  if (!is.null(parts$name)) role$name <- paste("status of", parts$name)
  role
}

# What Python needs to read a status. As in Surv, the first level of a factor or of a multi-state
# status is censored, but not where another level says that it is.
plain_timing <- function(status, horizon, estimand, cause, censored, multistate) {
  timing <- list(horizon = horizon, estimand = estimand, cause = cause)
  timing$status <- status$name
  values <- status$values
  if (!is.null(censored)) timing$censored_values <- lapply(unname(censored), labelled_code, values)
  levels <- if (is.factor(values)) levels(values) else if (isTRUE(multistate)) sort(unique(values))
  named <- grepl("^(alive|living|censor|censored|none|no|0)$", tolower(levels))
  if (length(levels) && !any(named)) timing$censored <- as.vector(levels[1])
  timing
}

survival <- function(fit, times = NULL, by = NULL, level = 0.95, target = "all") {
  times <- if (!is.null(times)) I(times)
  as_table(ask_maybe_by(fit, "risks", by, times = times, alpha = alpha_of(level), target = target))
}

# Whether held-out fits can rank a fit's own rows. A loaded one is refused where it is asked.
is_ranked <- function(fit) has_terms(fit) && !is_pooled(fit)

plot_halves <- function(fit, ...) {
  table <- ask(fit, "survival", rows = TRUE)
  ours <- list(xlab = fit$outcome_column, ylab = ask(fit, "survival_label"))
  canvas(table$time, table[-1], ours, ...)
  treated <- endsWith(names(table)[-1], "treated")
  high <- startsWith(names(table)[-1], "high")
  style <- list(lty = ifelse(treated, 1, 2), col = ifelse(high, "black", "grey60"))
  do.call(graphics::matlines, c(list(table$time, table[-1]), style))
  labels <- paste0(
    "Ranked ", ifelse(high, "high", "low"), " for benefit, ", treatment_name(fit), " = ",
    fit$arms[treated + 1]
  )
  do.call(graphics::legend, c(list("bottomleft", labels, bty = "n", cex = 0.8), style))
  table
}

plot_horizon <- function(fit, level, horizons = NULL, ...) {
  table <- ask(fit, "horizons", horizons = horizons, alpha = alpha_of(level), rows = TRUE)
  label <- sub(" by [^ ]+ [(]", " (", paste("Overall", ratio_label(fit)))
  ours <- list(xlab = paste0("Horizon (", fit$outcome_column, ")"), ylab = label, log = "y")
  canvas(table$horizon, c(1, table$ci_lower, table$ci_upper), ours, ...)
  shade(table$horizon, table$ci_lower, table$ci_upper)
  graphics::lines(table$horizon, table$estimate)
  mark(table$horizon, table$estimate, pch = 19)
  graphics::abline(h = 1, lty = 3)
  key(c(paste("Ratio, with", percent(level), "band"), "No effect"), lty = c(1, 3))
  with_p_value(table)
}

rc_retinopathy <- function() request("retinopathy")

# The name of the outcome's column, and the expression that computes it.
outcome_role <- function(fit) {
  list(name = c(fit[["outcome_column"]], fit$outcome)[1], expression = fit$terms[[2]])
}
