wide <- function(data = trial(400), p = 90) {
  noise <- matrix(rnorm(nrow(data) * p), ncol = p, dimnames = list(NULL, paste0("w", seq_len(p))))
  cbind(data[c("y", "arm", "x1", "x2", "g")], noise)
}

test_that("a lasso finds the modifiers among columns that rc_fit refuses", {
  data <- wide()
  expect_refused(rc_fit(y ~ ., "arm", data), "too few rows.*rc_fit_regularized")
  fit <- rc_fit_regularized(y ~ ., "arm", data, keep = ~g, propensity = 0.5)
  expect_true(all(c("x1", "x2", "gb", "gc") %in% fit$selected))
  expect_identical(names(which(coef(fit) != 0)), fit$selected)
  table <- generics::tidy(fit)
  expect_equal(table$q.value, p.adjust(table$p.value, "BH"))
  expect_setequal(table$term[order(table$q.value)[1:2]], c("x1", "x2"))
  expect_equal(unname(confint(rc_slopes(fit))), cbind(table$conf.low, table$conf.high))
  expect_gt(cor(predict(fit), 0.6 * data$x1 - 0.5 * data$x2), 0.9)
  expect_equal(generics::augment(fit)$.fitted, unname(predict(fit)))
  expect_gt(value(fit, budget = 0.3)["gain_over_random", "ci_lower"], 0)
  expect_output(print(fit), "Selection is not significance")
  expect_output(print(summary(fit)), "columns not shown")
  expect_identical(update(fit, alpha = 100)$selected, c("gb", "gc"))

  pdf(NULL)
  on.exit(dev.off())
  expect_true(fit$alpha %in% plot(fit)$alpha)
  expect_identical(names(plot(fit, "link")), c("index", "predicted"))
  for (refusing in c(vcov, confint, lmtest::coeftest, function(x) plot(x, "coefficients"))) {
    expect_refused(refusing(fit), "no valid errors")
  }
  expect_refused(predict(fit, interval = "confidence"), "no valid intervals")
  expect_refused(rc_fit_regularized(y ~ ., "arm", data, monotone = FALSE), "for rc_fit alone")
})

test_that("a lasso is saved whole, and takes its rows back in a new process", {
  data <- wide(p = 20)
  fit <- rc_fit_regularized(y ~ ., "arm", data, weights = rep(1:2, 200))
  path <- tempfile()
  loaded <- rc_load(rc_save(fit, path))
  expect_identical(loaded$selected, fit$selected)
  expect_equal(unname(predict(loaded, data)), unname(predict(fit)))
  saveRDS(fit, path)
  code <- sprintf("cat(round(value(readRDS('%s'))['rule', 'estimate'], 6))", path)
  expect_match(in_new_process(code), format(round(value(fit)["rule", "estimate"], 6), digits = 9))
})

test_that("a lasso that selects nothing says so", {
  fit <- rc_fit_regularized(y ~ ., "arm", wide(p = 5), alpha = 100, higher_is_better = TRUE)
  expect_warning(recommend(fit, budget = 0.5), "No column")
  expect_output(print(summary(fit)), "0 of 9")
  pdf(NULL)
  on.exit(dev.off())
  expect_identical(min(plot(fit)$alpha), 100)
})

test_that("a lasso takes more columns than an ordinary fit may", {
  set.seed(3)
  wide <- data.frame(matrix(rnorm(150 * 1001), 150), arm = rep(0:1, 75))
  wide$y <- rpois(150, exp(2 + (wide$arm - 0.5) * 0.8 * wide$X7))
  expect_true("X7" %in% rc_fit_regularized(y ~ ., "arm", wide, propensity = 0.5)$selected)
  expect_refused(rc_fit(y ~ ., "arm", wide, propensity = 0.5), "rc_fit_regularized")
})
