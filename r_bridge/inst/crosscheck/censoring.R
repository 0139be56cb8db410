# A censored outcome's W, A and undrawn variance, term by term as docs/method.md defines them.
#
# Times fall on `visits`, the last of which is the horizon. `uncensored` and `event_free` hold each
# row's probabilities of surviving past each visit, with a row for each visit.

one_outcome <- function(time, status, unbounded, bound, event_free, visits, losses) {
  k <- length(visits)
  uncensored <- pmax(unbounded, bound)
  before <- c(1, uncensored[-k])
  event_at <- -diff(c(1, event_free))
  expected <- vapply(seq_len(k), function(j) sum((losses * event_at)[-seq_len(j)]), 0) / event_free
  censored_at <- visits == time & status == 0 & time < visits[k]
  at_risk <- visits < min(time, visits[k]) | censored_at
  hazard <- 1 - uncensored / before
  heavy <- ((losses - expected) / before)^2 * (1 / before > 3)
  c(
    wanted = sum(heavy * event_at * c(1, unbounded[-k])),
    drawn = sum(heavy * (visits == time & status == 1)),
    w = sum((visits == time & status == 1) * losses / before),
    a = sum((censored_at - at_risk * hazard) * expected / uncensored)
  )
}

# The default estimator, for the time lost by the horizon.
censored_three_split <- function(case) {
  parts <- vapply(seq_along(case$time), function(i) {
    one_outcome(
      case$time[i], case$status[i], case$uncensored[, i], case$censoring_bound,
      case$event_free[, i], case$visits, max(case$visits) - case$visits
    )
  }, numeric(4))
  case$rows$y <- parts["w", ]
  case$rows$augmentation <- parts["a", ]
  by_arm <- function(name) ave(parts[name, ], case$rows$arm, FUN = sum)
  lacking <- pmax(1 - by_arm("drawn") / pmax(by_arm("wanted"), 1e-300), 0)
  case$rows$undrawn <- lacking * parts["wanted", ]
  three_split(case) # nolint: object_usage_linter. It is in algorithms.R.
}
