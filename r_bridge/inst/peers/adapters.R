# Other packages, each as a function from training rows and new covariates to a score that ranks
# people and is positive for those to treat. `train` has the covariates, `treated` (0 or 1) and `y`.
# For a censored outcome it has `time` and `status` in place of `y`, and the score is for time lost.

covariates_of <- function(train) train[setdiff(names(train), c("treated", "y"))]

run_precmed <- function(train, test, method) {
  terms <- names(test)
  # precmed refuses negative outcomes.
  train$y <- pmax(train$y, 0)
  # It evaluates its own call again, so the call must hold values.
  fit <- do.call(precmed::catefit, list(
    response = "count", data = train, score.method = method, initial.predictor.method = "poisson",
    cate.model = reformulate(terms, "y"), ps.model = reformulate(terms, "treated"), seed = 1
  ))
  drop(cbind(1, as.matrix(test)) %*% fit$coefficients[[method]])
}

run_earl <- function(train, test) {
  terms <- reformulate(names(test))
  linear <- modelObj::buildModelObj(terms, "lm")
  logistic <- modelObj::buildModelObj(
    terms, "glm", list(family = "binomial"), "predict.glm", list(type = "response")
  )
  fit <- DynTxRegime::earl(
    moPropen = logistic, moMain = linear, moCont = linear, data = train, response = train$y,
    txName = "treated", regime = terms, surrogate = "logit", lambdas = 10^(-3:0), cvFolds = 5,
    verbose = 0
  )
  drop(DynTxRegime::optTx(fit, test)$decisionFunc)
}

# The forest's difference over a forest's mean, which ranks as the ratio does.
run_grf <- function(train, test) {
  x <- as.matrix(covariates_of(train))
  forest <- function(kind, ...) kind(x, ..., num.threads = 1, seed = 1)
  on_test <- function(model) predict(model, as.matrix(test), num.threads = 1)$predictions
  difference <- on_test(forest(grf::causal_forest, train$y, train$treated))
  propensity <- on_test(forest(grf::regression_forest, train$treated, num.trees = 500))
  mean <- on_test(forest(grf::regression_forest, train$y, num.trees = 500))
  difference / pmax(2 * mean + (1 - 2 * propensity) * difference, 1e-3)
}

run_rsicf <- function(train, test) {
  fit <- RSICF::rsfit(
    as.matrix(covariates_of(train)), train$y, train$treated,
    propensityModel = "kernel", outcomeModel = "kernel", boundaryPoint = c(-8, 8), local = FALSE
  )
  RSICF::predict.rsfit(fit$fit, as.matrix(test))
}

run_precmed_censored <- function(train, test, horizon) {
  terms <- names(test)
  fit <- do.call(precmed::catefit, list(
    response = "survival", data = train, score.method = "contrastReg", tau0 = horizon,
    cate.model = reformulate(terms, quote(survival::Surv(time, status))),
    ps.model = reformulate(terms, "treated"), initial.predictor.method = "logistic", seed = 1
  ))
  drop(cbind(1, as.matrix(test)) %*% fit$coefficients$contrastReg)
}

# The forest gives the difference in RMST. A survival forest's time lost makes it a ratio.
run_grf_censored <- function(train, test, horizon) {
  x <- as.matrix(train[names(test)])
  forest <- function(kind, ...) kind(x, ..., num.threads = 1, seed = 1)
  on_test <- function(model) predict(model, as.matrix(test), num.threads = 1)
  causal <- forest(
    grf::causal_survival_forest, train$time, train$treated, train$status, horizon = horizon
  )
  difference <- -on_test(causal)$predictions
  curves <- on_test(forest(grf::survival_forest, train$time, train$status, num.trees = 500))
  widths <- diff(pmin(c(curves$failure.times, Inf), horizon))
  mean <- drop((1 - curves$predictions) %*% widths)
  propensity <- on_test(forest(grf::regression_forest, train$treated, num.trees = 500))$predictions
  difference / pmax(2 * mean + (1 - 2 * propensity) * difference, 1e-3)
}

peers <- list(
  "precmed contrastReg" = list("precmed", function(...) run_precmed(..., method = "contrastReg")),
  "precmed twoReg" = list("precmed", function(...) run_precmed(..., method = "twoReg")),
  "DynTxRegime earl" = list("DynTxRegime", run_earl),
  "grf" = list("grf", run_grf),
  "RSICF" = list("RSICF", run_rsicf),
  "precmed contrastReg, censored" = list("precmed", run_precmed_censored),
  "grf, censored" = list("grf", run_grf_censored)
)

# Each peer's installed version, or "" if it is not installed.
versions <- function(...) {
  version <- function(peer) {
    found <- requireNamespace(peer[[1]], quietly = TRUE)
    if (found) format(utils::packageVersion(peer[[1]])) else ""
  }
  lapply(peers, version)
}

run_peer <- function(case) {
  set.seed(case$seed)
  # RSICF plots as it fits, which would leave Rplots.pdf in the working folder.
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  run <- function() do.call(peers[[case$peer]][[2]], case[setdiff(names(case), c("peer", "seed"))])
  utils::capture.output(score <- suppressMessages(suppressWarnings(run())))
  as.numeric(score)
}

# Each arm's difference from the control (rows, arms - 1), in a trial whose arms are 0, 1, 2, ...
run_grf_arms <- function(case) {
  arm <- factor(case$train$arm)
  forest <- grf::multi_arm_causal_forest(
    as.matrix(case$train[names(case$test)]), case$train$y, arm,
    W.hat = c(proportions(table(arm))), compute.oob.predictions = FALSE, num.threads = 1, seed = 1
  )
  predict(forest, as.matrix(case$test), num.threads = 1, drop = TRUE)$predictions
}

has_policytree <- function(...) requireNamespace("policytree", quietly = TRUE)

run_policytree <- function(input) {
  tree <- policytree::policy_tree(as.matrix(input$x), input$rewards, depth = 2, verbose = FALSE)
  as.double(stats::predict(tree, as.matrix(input$new)))
}

# The estimates and, under them, the errors of the Qini coefficient and the AUTOC.
run_rate <- function(input) {
  set.seed(1)
  vapply(c("QINI", "AUTOC"), function(target) {
    rate <- grf::rank_average_treatment_effect.fit(input$scores, input$priority, target, R = 1000)
    c(rate$estimate, rate$std.err)
  }, c(0, 0))
}
