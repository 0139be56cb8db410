data <- transform(trial(), small = z / 1e4)
fit <- rc_fit(y ~ x1 + small + g, "arm", data, groups = k)
slopes <- rc_slopes(fit)
ours <- fit$table$p.value

test_that("car and lmtest give our p-values", {
  both <- wald_test(fit, "gb = 0, gc = 0")$p.value
  for (model in list(fit, slopes)) {
    expect_equal(car::linearHypothesis(model, c(0, 1, 0, 0))[2, 3], ours[2])
    expect_equal(car::linearHypothesis(model, c("gb = 0", "gc = 0"))[2, 3], both)
    expect_equal(car::Anova(model)[[3]], wald_test_terms(fit)$p.value)
    expect_equal(lmtest::waldtest(model, . ~ . - small)[2, 4], ours[2])
    expect_equal(lmtest::waldtest(model, "g")[2, 4], both)
    expect_equal(lmtest::waldtest(model)[2, 4], test_heterogeneity(fit)$p.value)
    expect_equal(unname(lmtest::coeftest(model)[, 4]), ours)
  }
  expect_equal(lmtest::waldtest(update(fit, . ~ . - g), fit)[2, 4], both)
  expect_equal(car::linearHypothesis(fit, "x1 = 0.1")[2, 3], wald_test(fit, "x1 = 0.1")$p.value)
  expect_refused(lmtest::waldtest(fit, . ~ . + x2), "adds terms")
})

test_that("multcomp and mice stop, and are right on the slopes", {
  expect_refused(multcomp::glht(fit, diag(4)), "rc_slopes")
  tests <- summary(multcomp::glht(slopes, diag(4)), multcomp::univariate())
  expect_equal(unname(tests$test$pvalues), ours)
  expect_refused(mice::pool(list(fit, fit)), "rc_slopes")
  pooled <- summary(mice::pool(list(slopes, slopes)))
  expect_equal(pooled$p.value, ours, tolerance = 0.01)
  expect_equal(broom::tidy(slopes, exponentiate = TRUE)$conf.low, exp(unname(confint(slopes)[, 1])))
})

test_that("vcov warns just where it would mislead", {
  expect_warning(covariance <- vcov(fit), "rc_slopes", class = "rcstat_warning")
  expect_gt(abs(coef(fit)[["small"]]), 50 * sqrt(covariance["small", "small"]))
  expect_gt(ours[2], 0.05)
  expect_silent(vcov(rc_fit(y ~ x1 + x2, "arm", data)))
})

test_that("no method ignores an argument in silence", {
  ratios <- unname(predict(fit, which = "ratio"))
  expect_equal(broom::augment(fit, type.predict = "response")$.fitted, ratios)
  narrow <- summary(fit, level = 0.9)
  expect_equal(narrow$conf.int, confint(fit, level = 0.9))
  expect_match(narrow$overall[[1]], "90% interval")
  methods <- c(summary, nobs, formula, model.frame, broom::tidy, broom::glance, broom::augment)
  for (method in c(methods, lmtest::coeftest, car::Anova, lmtest::waldtest)) {
    expect_warning(method(fit, unheard = 1), "unheard")
  }
  expect_warning(capture.output(print(fit, unheard = 1)), "unheard")
  expect_warning(predict(fit, level = 0.9), "level")
})

test_that("poor overlap is said beside the interval, and the other targets hold", {
  data$arm <- rbinom(600, 1, plogis(6 * data$x1))
  poor <- suppressWarnings(rc_fit(y ~ x1 + x2, "arm", data))
  expect_output(print(poor), "not to be trusted")
  expect_warning(average_effect(poor), "not to be trusted", class = "rcstat_data_warning")
  expect_warning(broom::glance(poor), "not to be trusted")
  overlap <- expect_silent(average_effect(poor, target = "overlap"))
  expect_equal(average_effect(rc_load(rc_save(poor, tempfile())), target = "overlap"), overlap)
})
