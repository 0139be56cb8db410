# Liang and Yu's Algorithms 1 to 3 in plain R, from the equations in docs/method.md.
#
# It shares no code and no optimiser with the Python package. Every minimum is found by nlminb over
# all parameters at once, where Python alternates constrained Newton steps. What it takes from
# Python is what the data do not settle by an equation: folds, nuisances, knots and penalties.
#
# `rows` is a list of equally long vectors: y, arm (+1 or -1), propensity, mu0, mu1, and for the
# efficient weights var0 and var1. A censored outcome has W as y, A as `augmentation`, and
# `undrawn`. `z` holds the whitened covariates.

slope_prior <- 1 / 4
level_prior <- 1 / 100

whitening <- function(x) {
  sd <- sqrt(colMeans(sweep(x, 2, colMeans(x))^2))
  parts <- eigen(cor(x), symmetric = TRUE)
  diag(1 / sd) %*% parts$vectors %*% diag(parts$values^-0.5) %*% t(parts$vectors)
}

unit <- function(v) v / sqrt(sum(v^2))

across <- function(b) svd(diag(length(b)) - tcrossprod(b))$u[, -length(b), drop = FALSE]

minimum <- function(start, value, gradient, lower = -Inf) {
  steps <- list(ndeps = rep(1e-5, length(start)))
  hessian <- function(at) optimHess(at, value, gradient, control = steps)
  control <- list(rel.tol = 1e-15, x.tol = 1e-12, iter.max = 500, eval.max = 1000)
  nlminb(start, value, gradient, hessian, lower = lower, control = control)$par
}

# The loss -------------------------------------------------------------------------------------

received <- function(rows) ifelse(rows$arm > 0, rows$propensity, 1 - rows$propensity)

# l(f) = w [ Y exp(-T f) + T (S - Y) f ] / pi_T, with its first two derivatives in f.
ratio_loss <- function(rows, w) {
  y <- rows$y
  arm <- rows$arm
  total <- rows$mu0 + rows$mu1
  scale <- w / received(rows)
  rest <- total - y
  if (!is.null(rows$augmentation)) {
    rest <- rest - rows$augmentation * (1 + (rows$mu1 / rows$mu0)^-arm)
  }
  list(
    value = function(f) scale * (y * exp(-arm * f) + arm * rest * f),
    first = function(f) scale * arm * (rest - y * exp(-arm * f)),
    second = function(f) scale * y * exp(-arm * f),
    information = w * total
  )
}

equal_weights <- function(rows) {
  loss <- ratio_loss(rows, 1)
  sum(loss$information) / sum(loss$first(log(sum(rows$mu1) / sum(rows$mu0)))^2)
}

efficient_weights <- function(rows, theta) {
  treated <- (1 + exp(-theta))^2 * rows$var1 / rows$propensity
  control <- (1 + exp(theta))^2 * rows$var0 / (1 - rows$propensity)
  (rows$mu0 + rows$mu1) / (treated + control)
}

# The default method mixes the loss with its quadratic model at the outcome model's log ratio.
stabilised_loss <- function(rows, n_parameters) {
  anchor <- log(rows$mu1 / rows$mu0)
  w <- efficient_weights(rows, anchor)
  plain <- ratio_loss(rows, w)
  sizes <- abs(plain$second(anchor))
  rho <- 1 / (1 + sum(sizes)^2 / sum(sizes^2) / (20 * n_parameters))
  expected <- w * ifelse(rows$arm > 0, rows$mu0, rows$mu1) / received(rows)
  tilt <- plain$first(anchor)
  quadratic <- function(f) tilt * f + expected * (f - anchor)^2 / 2
  variance <- ifelse(rows$arm > 0, rows$var1, rows$var0)
  squares <- (w * (1 + exp(-rows$arm * anchor)) / received(rows))^2
  list(
    value = function(f) (1 - rho) * plain$value(f) + rho * quadratic(f),
    first = function(f) (1 - rho) * plain$first(f) + rho * (tilt + expected * (f - anchor)),
    second = function(f) (1 - rho) * plain$second(f) + rho * expected,
    information = plain$information, rho = rho, expected = expected,
    noise = squares * variance, undrawn = if (is.null(rows$undrawn)) 0 else squares * rows$undrawn
  )
}

linear_fit <- function(loss, design, penalty, lower = -Inf) {
  minimum(
    numeric(ncol(design)),
    function(b) sum(loss$value(drop(design %*% b))) + sum(b * penalty %*% b) / 2,
    function(b) drop(crossprod(design, loss$first(drop(design %*% b))) + penalty %*% b),
    lower
  )
}

# Algorithm 1 ----------------------------------------------------------------------------------

# B-splines, or their derivatives, continued as lines beyond the outer knots.
splines_at <- function(basis, u, derivative = FALSE) {
  ends <- range(basis$knots)
  # splineDesign's derivative at the last knot is from the right, so it is taken just inside.
  inside <- pmin(pmax(u, ends[1]), ends[2] - 1e-12)
  at <- function(order) splines::splineDesign(basis$knots, inside, basis$degree + 1, order)
  if (derivative) at(1) else at(0) + (u - inside) * at(1)
}

greville <- function(basis) {
  size <- length(basis$knots) - basis$degree - 1
  vapply(seq_len(size), function(j) mean(basis$knots[j + seq_len(basis$degree)]), 0)
}

link_penalty <- function(shape) {
  sites <- greville(shape)
  d <- length(sites)
  bends <- diff(diff(diag(d)) / diff(sites))
  first_and_last <- function(a, b) tcrossprod(c(a, numeric(d - 2), b))
  shape$roughness * crossprod(bends) + level_prior * first_and_last(0.5, 0.5) +
    shape$slope * first_and_last(-1, 1) / diff(range(sites))^2
}

# The link alone, along a given direction.
link_along <- function(loss, z, beta, shape) {
  u <- drop(z %*% beta)
  if (is.null(shape)) {
    line <- linear_fit(loss, cbind(1, u), diag(c(level_prior, slope_prior)))
    psi <- function(u, derivative = FALSE) {
      if (derivative) rep(line[2], length(u)) else line[1] + line[2] * u
    }
    return(list(beta = beta, psi = psi, straight = TRUE))
  }
  d <- length(greville(shape))
  running <- 1 * lower.tri(diag(d), diag = TRUE)
  penalty <- crossprod(running, link_penalty(shape) %*% running)
  steps <- linear_fit(loss, splines_at(shape, u) %*% running, penalty, c(-Inf, numeric(d - 1)))
  psi <- function(u, derivative = FALSE) drop(splines_at(shape, u, derivative) %*% cumsum(steps))
  list(beta = beta, psi = psi, straight = FALSE)
}

# `shape` is NULL for a straight link, and otherwise holds its knots, degree and penalties.
algorithm_1 <- function(loss, z, shape) {
  p <- ncol(z)
  line <- linear_fit(loss, cbind(1, z), diag(c(level_prior, rep(slope_prior, p))))
  level <- line[1]
  slopes <- line[-1]
  start <- unit(slopes)
  steepness <- sqrt(sum(slopes^2))
  if (is.null(shape)) {
    psi <- function(u, derivative = FALSE) {
      if (derivative) rep(steepness, length(u)) else level + steepness * u
    }
    return(list(beta = start, psi = psi, straight = TRUE))
  }
  sites <- greville(shape)
  d <- length(sites)
  penalty <- link_penalty(shape)
  # The direction is start + Q delta, normalised, and xi is a running sum of steps that cannot fall.
  q <- across(start)
  unpack <- function(par) {
    raw <- drop(start + q %*% par[seq_len(p - 1)])
    list(beta = unit(raw), size = sqrt(sum(raw^2)), xi = cumsum(par[-seq_len(p - 1)]))
  }
  value <- function(par) {
    at <- unpack(par)
    f <- drop(splines_at(shape, drop(z %*% at$beta)) %*% at$xi)
    sum(loss$value(f)) + sum(at$xi * penalty %*% at$xi) / 2
  }
  gradient <- function(par) {
    at <- unpack(par)
    u <- drop(z %*% at$beta)
    basis <- splines_at(shape, u)
    first <- loss$first(drop(basis %*% at$xi))
    by_beta <- crossprod(z, first * splines_at(shape, u, TRUE) %*% at$xi)
    by_xi <- crossprod(basis, first) + penalty %*% at$xi
    c(crossprod(q, by_beta - at$beta * sum(at$beta * by_beta)) / at$size, rev(cumsum(rev(by_xi))))
  }
  steps <- c(level + steepness * sites[1], steepness * diff(sites))
  found <- unpack(minimum(c(numeric(p - 1), steps), value, gradient, rep(c(-Inf, 0), c(p, d - 1))))
  psi <- function(u, derivative = FALSE) drop(splines_at(shape, u, derivative) %*% found$xi)
  list(beta = found$beta, psi = psi, straight = FALSE)
}

# Slopes and their errors ----------------------------------------------------------------------

mean_slope <- function(pilot, z, weights) {
  u <- drop(z %*% pilot$beta)
  unname(lm.wfit(cbind(1, u), pilot$psi(u), weights)$coefficients[2])
}

# One part's columns: those for gamma, and those for the bends that its pilot may have missed.
local_columns <- function(pilot, z, weights, basis, agreed) {
  u <- drop(z %*% pilot$beta)
  m <- mean_slope(pilot, z, weights)
  h <- pilot$psi(u) / m
  h <- h + weighted.mean(u - h, weights)
  g <- pilot$psi(u, TRUE) / m
  sites <- greville(basis)
  hinges <- outer(sites, sites[-c(1, length(sites))], function(a, b) pmax(a - b, 0))
  bends <- lm.wfit(cbind(1, u), splines_at(basis, u) %*% hinges, weights)$residuals
  size <- if (pilot$straight) agreed else m
  list(gamma = h %o% pilot$beta + g * (z - u %o% pilot$beta), bends = size * bends)
}

# Minimise over all rows of `loss`, each of `parts` along its own pilot.
slopes_along <- function(loss, z, parts, pilots, bases) {
  p <- ncol(z)
  design <- cbind(1, z)
  gamma_of <- function(pilot, part) {
    pilot$beta * mean_slope(pilot, z[part, ], loss$information[part])
  }
  products <- crossprod(mapply(gamma_of, pilots, parts))
  agreed <- sqrt(max(0, if (length(parts) > 1) mean(products[upper.tri(products)]) else products))
  for (k in seq_along(parts)) {
    part <- parts[[k]]
    own <- local_columns(pilots[[k]], z[part, ], loss$information[part], bases[[k]], agreed)
    design[part, 1 + 1:p] <- own$gamma
    bends <- matrix(0, nrow(z), ncol(own$bends))
    bends[part, ] <- own$bends
    design <- cbind(design, bends)
  }
  is_slope <- seq_len(ncol(design)) %in% (1 + 1:p)
  penalty <- diag(c(level_prior, ifelse(is_slope, slope_prior, 1)[-1]))
  coefs <- linear_fit(loss, design, penalty)
  f <- drop(design %*% coefs)
  bread <- solve(crossprod(design, loss$second(f) * design) + penalty)
  reach <- rowSums((design %*% bread) * design)
  kept <- 1 - pmin(pmax(loss$second(f) * reach, 0), 0.9)
  sizes <- loss$first(f)^2 * reach / kept
  variance <- (loss$first(f) / kept)^2
  if (!is.null(loss$noise)) {
    own <- (1 - loss$rho) / (1 + 10 * reach * loss$expected)
    modelled <- loss$noise * sum(sizes) / sum(loss$noise * reach)
    variance <- own * (variance + loss$undrawn) + (1 - own) * modelled
  }
  allowance <- 1 + sum(sizes^2) / sum(sizes)^2 - 1 / nrow(z)
  meat <- allowance * crossprod(design, variance * design) + diag(slope_prior * is_slope)
  list(gamma = coefs[is_slope], covariance = (bread %*% meat %*% bread)[is_slope, is_slope])
}

# Beta in the columns' own units, and its standard errors by the delta method.
report <- function(slopes, x) {
  gamma <- drop(whitening(x) %*% slopes$gamma)
  jacobian <- (diag(ncol(x)) - tcrossprod(unit(gamma))) %*% whitening(x) / sqrt(sum(gamma^2))
  list(beta = unit(gamma), se = sqrt(diag(jacobian %*% slopes$covariance %*% t(jacobian))))
}

whitened <- function(x) scale(x, scale = FALSE) %*% whitening(x)

take <- function(rows, part) lapply(rows, `[`, part)

# Algorithms 2 and 3, and the default ----------------------------------------------------------

# With one part that holds every row, this is Algorithm 1.
algorithm_2 <- function(case) {
  z <- whitened(case$x)
  w <- equal_weights(case$rows)
  halves <- lapply(case$pilots, function(plan) {
    loss <- ratio_loss(take(case$rows, plan$rows), w)
    own <- z[plan$rows, ]
    fit <- algorithm_1(loss, own, plan$shape)
    errors <- slopes_along(loss, own, list(seq_len(nrow(own))), list(fit), list(plan$bends))
    list(gamma = fit$beta * mean_slope(fit, own, loss$information), covariance = errors$covariance)
  })
  report(average(halves), case$x)
}

average <- function(estimates) {
  total <- function(name) Reduce(`+`, lapply(estimates, `[[`, name))
  n <- length(estimates)
  list(gamma = total("gamma") / n, covariance = total("covariance") / n^2)
}

# E[V S^2 X | u] / E[V S^2 | u] by a Gaussian kernel, computed at 200 quantiles and interpolated.
conditional_means <- function(seen, weights, beta, u) {
  grid <- unique(quantile(u, 0:199 / 199, names = FALSE))
  distance <- outer(grid, drop(seen %*% beta), "-") / nrow(seen)^-0.2
  kernel <- exp(-distance^2 / 2) + 1e-3 / nrow(seen)
  means <- kernel %*% (weights * seen) / drop(kernel %*% weights)
  apply(means, 2, function(column) approx(grid, column, u, rule = 2)$y)
}

# `step_sign = 1` is the paper's printed step, which is wrong.
algorithm_3 <- function(case, step_sign = -1) {
  z <- whitened(case$x)
  steps <- lapply(case$pilots, function(plan) {
    rows <- plan$nuisances
    unweighted <- ratio_loss(take(rows, plan$rows), equal_weights(rows))
    pilot <- algorithm_1(unweighted, z[plan$rows, ], plan$shape)
    u <- drop(z %*% pilot$beta)
    loss <- ratio_loss(rows, efficient_weights(rows, pilot$psi(u)))
    new <- plan$update
    means <- conditional_means(z[plan$rows, ], loss$information[plan$rows], pilot$beta, u[new])
    q <- across(pilot$beta)
    rise <- pilot$psi(u[new], TRUE)
    direction <- rise * (z[new, ] - means) %*% q
    scores <- loss$first(pilot$psi(u))[new] * direction
    prior <- slope_prior * mean(rise^2) * diag(ncol(q))
    curvature <- crossprod(direction, loss$information[new] * rise * z[new, ] %*% q)
    inverse <- q %*% solve(curvature + prior)
    list(
      gamma = pilot$beta + step_sign * drop(inverse %*% colSums(scores)),
      covariance = inverse %*% (crossprod(scores) + prior) %*% t(inverse)
    )
  })
  report(average(steps), case$x)
}

three_split <- function(case) {
  z <- whitened(case$x)
  size <- ncol(z) + 1
  pilots <- lapply(case$pilots, function(plan) {
    algorithm_1(stabilised_loss(take(case$rows, plan$rows), size), z[plan$rows, ], plan$shape)
  })
  field <- function(name) lapply(case$pilots, `[[`, name)
  loss <- stabilised_loss(case$rows, size)
  slopes <- slopes_along(loss, z, field("update"), pilots, field("bends"))
  # A large sample goes on along the link of all its rows.
  for (step in case$steps) {
    pilot <- link_along(loss, z, unit(slopes$gamma), step$shape)
    slopes <- slopes_along(loss, z, list(seq_len(nrow(z))), list(pilot), list(step$bends))
  }
  report(slopes, case$x)
}
