d <- trial()
plain <- rc_fit(y ~ x1 + x2 + g, "arm", d)

test_that("the data may come second, as in glm", {
  second <- rc_fit(y ~ x1 + x2 + g, d, "arm")
  expect_same_fit(second, plain)
  expect_same_fit(rc_fit(y ~ x1 + x2 + g, d, treatment = arm), plain)
  expect_same_fit(update(second, . ~ . - g), rc_fit(y ~ x1 + x2, "arm", d))
  lasso <- rc_fit_regularized(y ~ x1 + x2, d, "arm")
  expect_identical(lasso$slopes, update(lasso)$slopes)
  expect_refused(rc_fit(y ~ x1, d), "treatment")
  expect_error(rc_fit(y ~ x1, mistyped, "arm"), "mistyped")
})

test_that("an offset argument is the log of the exposure", {
  exposed <- rc_fit(y ~ x1 + x2, "arm", d, exposure = z)
  offset <- rc_fit(y ~ ., "arm", d[c("y", "x1", "x2", "z", "arm")], offset = log(z))
  expect_same_fit(offset, exposed)
  expect_equal(value(offset, trial(seed = 2)), value(exposed, trial(seed = 2)))
  expect_same_fit(rc_fit(y ~ x1 + x2 + offset(log(z) / 2), "arm", d, offset = log(z) / 2), exposed)
  expect_same_fit(rc_fit(y ~ x1 + x2 + g, "arm", d, offset = NULL), plain)
  expect_refused(rc_fit(y ~ x1, "arm", d, offset = log(z), exposure = z), "once")
  expect_refused(rc_fit(y ~ x1, "arm", d, offset = 1:3), "600")
})

test_that("successes and failures are successes over trials", {
  d$failures <- rpois(nrow(d), 4) + 1
  both <- rc_fit(cbind(y, failures) ~ x1 + x2, "arm", d)
  expect_same_fit(both, rc_fit(y ~ x1 + x2, "arm", d, exposure = y + failures))
  expect_match(toString(both$notes), "share of successes")
  expect_refused(rc_fit(cbind(y, -failures) ~ x1, "arm", d), "negative")
  expect_refused(rc_fit(cbind(y, failures) ~ x1, "arm", d, exposure = z), "trials")
  d[1:3, c("y", "failures")] <- 0
  expect_refused(rc_fit(cbind(y, failures) ~ x1, "arm", d), "3 rows have no trials")
  expect_equal(nobs(rc_fit(cbind(y, failures) ~ x1, "arm", d, subset = y + failures > 0)), 597)
})

test_that("a role may be a one-sided formula, and a random effect points to groups", {
  expect_same_fit(rc_fit(y ~ x1, "arm", d, groups = ~k), rc_fit(y ~ x1, "arm", d, groups = k))
  expect_refused(rc_fit(y ~ x1, "arm", d, groups = ~ k + g), "one term")
  expect_refused(rc_fit(y ~ x1 + (1 | k), "arm", d), "groups")
})

test_that("na.action = NULL takes no action", {
  expect_same_fit(rc_fit(y ~ x1 + x2 + g, "arm", d, na.action = NULL), plain)
  expect_refused(rc_fit(y ~ x1, "arm", incomplete(), na.action = NULL), "missing values")
})

test_that("haven's labels name the arms", {
  skip_if_not_installed("haven")
  d$arm <- haven::labelled(2 - d$arm, c(Drug = 1, Sugar = 2))
  expect_same_fit(rc_fit(y ~ x1 + x2 + g, "arm", d, treated = "Drug"), plain)
  expect_same_fit(rc_fit(y ~ x1 + x2 + g, "arm", d, control = "Sugar"), plain)
})

test_that("a survey design gives its weights and its clusters", {
  skip_if_not_installed("survey")
  design <- survey::svydesign(~k, weights = ~z, data = d)
  fit <- rc_fit(y ~ x1 + x2, "arm", design)
  expect_equal(fit$slopes, rc_fit(y ~ x1 + x2, "arm", d, weights = z, groups = k)$slopes)
  expect_equal(unname(weights(fit)), d$z)
  expect_equal(nobs(rc_fit(y ~ x1, subset(design, g != "a"), "arm")), sum(d$g != "a"))
  expect_refused(rc_fit(y ~ x1, "arm", design, weights = z), "its own weights")
  expect_refused(rc_fit(y ~ x1, "arm", survey::as.svrepdesign(design)), "weights = w")
})

test_that("a fit through do.call prints in a screen", {
  fit <- do.call(rc_fit, list(y ~ x1 + x2, d$arm, d, weights = d$z))
  expect_lt(length(capture.output(print(fit))), 20)
})

test_that("the generics of a glm give our numbers", {
  expect_equal(fitted(plain), predict(plain, which = "ratio"))
  expect_equal(predict(plain, type = "response"), exp(predict(plain, type = "link")))
  expect_equal(unname(weights(plain)), rep(1, 600))
  expect_equal(c(model.matrix(plain)), c(model.matrix(~ x1 + x2 + g, d)[, -1]))
  expect_equal(colnames(model.matrix(plain)), names(coef(plain)))
  expect_refused(residuals(plain), "test_misfit")
  expect_refused(AIC(plain), "anova")
  tidied <- generics::tidy(plain, exponentiate = TRUE)
  expect_equal(tidied$estimate, unname(exp(plain$slopes)))
  expect_equal(tidied$conf.low, unname(exp(confint(rc_slopes(plain))[, 1])))
})

test_that("anova and drop1 are Wald tests of the terms", {
  of_g <- wald_test(plain, "gb = 0, gc = 0")$p.value
  expect_equal(anova(plain)["g", "Pr(>Chisq)"], of_g)
  expect_equal(drop1(plain, ~g)[["Pr(>Chisq)"]], of_g)
  expect_equal(anova(update(plain, . ~ . - g), plain)[2, "Pr(>Chisq)"], of_g)
  expect_equal(rownames(drop1(update(plain, . ~ x1 * x2 + g))), c("g", "x1:x2"))
  expect_warning(anova(plain, test = "LRT"), "Wald")
  arms <- suppressWarnings(rc_fit(y ~ x1, "g", d, control = "a"))
  expect_refused(anova(arms), "one arm")
})

test_that("kable shows a summary, and a caveat that it drops is warned of", {
  expect_match(toString(knitr::kable(summary(plain))), "x1 *[|]")
  expect_match(toString(knitr::kable(summary(plain, scale = "ratio"))), "Overall ratio")
  weak <- rc_fit(y ~ z, "arm", d)
  bent <- rc_fit(I(y * exp(arm * tanh(x1 * x2))) ~ x1 + x2, as.logical(d$arm), d)
  for (scale in c("index", "ratio")) {
    expect_silent(knitr::kable(summary(weak, scale = scale)))
    expect_true(bent$missed %in% capture_warnings(knitr::kable(summary(bent, scale = scale))))
  }
})
