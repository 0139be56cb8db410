# The paper's three baselines in plain R. This file is read after algorithms.R, whose functions
# lintr cannot see from here.
# nolint start: object_usage_linter.

# Each row's doubly robust guess at its outcome under one arm, with the model rescaled to fit.
augmented <- function(rows, arm) {
  mu <- if (arm > 0) rows$mu1 else rows$mu0
  inverse <- (rows$arm == arm) / received(rows)
  mu <- mu * sum(inverse * rows$y) / sum(inverse * mu)
  mu + inverse * (rows$y - mu)
}

# Each row's difference, from a linear model with interactions.
q_learning <- function(case) {
  data <- data.frame(case$x, y = case$rows$y, arm = case$rows$arm)
  model <- lm(y ~ arm * ., data)
  under <- function(arm) predict(model, replace(data, "arm", arm))
  unname(under(1) - under(-1))
}

# Each row's difference, from a monotone single index fitted by weighted least squares.
delta_learning <- function(case) {
  rows <- case$rows
  size <- mean(rows$mu0 + rows$mu1)
  target <- (augmented(rows, 1) - augmented(rows, -1)) / size
  w <- size^2 / (rows$var1 / rows$propensity + rows$var0 / (1 - rows$propensity))
  loss <- list(value = function(f) w * (f - target)^2 / 2, first = function(f) w * (f - target))
  z <- whitened(case$x)
  fit <- algorithm_1(loss, z, case$shape)
  size * fit$psi(drop(z %*% fit$beta))
}

# Each row's score, from the logistic relaxation of the doubly robust value.
earl <- function(case) {
  treated <- augmented(case$rows, 1)
  control <- augmented(case$rows, -1)
  size <- mean(abs(treated) + abs(control))
  surrogate <- function(w, f) abs(w) * log1p(exp(-sign(w) * f)) / size
  pull <- function(w, f) w * plogis(-sign(w) * f) / size
  loss <- list(
    value = function(f) surrogate(treated, f) + surrogate(control, -f),
    first = function(f) pull(control, -f) - pull(treated, f)
  )
  design <- cbind(1, whitened(case$x))
  drop(design %*% linear_fit(loss, design, diag(c(0, rep(case$penalty, ncol(case$x))))))
}
# nolint end
