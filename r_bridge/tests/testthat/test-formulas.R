data <- trial()
plain <- rc_fit(y ~ x1 + x2 + g, "arm", data)

test_that("columns and their names are those of model.matrix", {
  cut <- 40
  data$stage <- ordered(data$k %% 3)
  data$f <- factor(data$g, c("c", "unused", "a", "b"))
  formulas <- c(
    y ~ poly(x1, 2) + I(x2^2) + factor(k %% 2), y ~ x1 * f + stage + I(k > cut),
    y ~ x1 + relevel(factor(g), "b"):z + splines::ns(x2, 2)
  )
  for (formula in formulas) {
    matrix <- model.matrix(formula, droplevels(data))[, -1]
    fit <- suppressWarnings(rc_fit(formula, "arm", data))
    expect_named(coef(fit), colnames(matrix))
    expect_same_fit(fit, suppressWarnings(rc_fit(data$y ~ matrix, "arm", data)))
    expect_equal(predict(fit, data, "index"), drop(matrix %*% coef(fit)))
    expect_equal(predict(fit, data[c(7, 3, 9), ]), predict(fit)[c(7, 3, 9)])
    expect_equal(wald_test_terms(fit)$term, labels(terms(formula)))
  }
})

test_that("a dot leaves out the design, and the intercept changes nothing", {
  expect_same_fit(rc_fit(y ~ . - z - k, "arm", data), plain)
  expect_same_fit(rc_fit(y ~ x1 + x2 + g - 1, arm, data), plain)
  dotted <- rc_fit(y ~ . + offset(log(z)), "arm", data, groups = k, confounders = ~g)
  spelled <- rc_fit(y ~ x1 + x2, "arm", data, exposure = "z", groups = "k", confounders = "g")
  expect_same_fit(dotted, spelled)
  expect_equal(predict(dotted, data[c("x1", "x2")]), predict(spelled))
  expect_equal(value(dotted, trial(seed = 2)), value(spelled, trial(seed = 2)))
})

test_that("subset and na.action work as for glm, with NA of every type", {
  expect_same_fit(update(plain, subset = k > 10), update(plain, data = data[data$k > 10, ]))
  odd <- transform(data, flag = k > 50, f = factor(k %% 2), day = as.Date("2020-01-01") + k %% 17)
  for (j in seq_along(odd)) odd[j, j] <- NA
  formula <- y ~ x1 + x2 + g + k + flag + f + day
  fit <- rc_fit(formula, "arm", odd, weights = z, na.action = na.exclude)
  expect_same_fit(fit, rc_fit(formula, "arm", odd[-seq_along(odd), ], weights = z))
  expect_equal(c(nobs(fit), broom::glance(fit)$n.dropped), c(590, 10))
  expect_equal(unname(is.na(predict(fit))), 1:600 <= 10)
  expect_length(recommend(fit), 600)
  expect_equal(unname(which(is.na(suppressWarnings(predict(fit, odd))))), c(1:3, 5, 8:10))
  expect_refused(update(fit, na.action = na.fail), "'x1': 1")
  expect_refused(update(fit, missing = "raise"), "10 of 600 rows")
})

test_that("tibbles, one row, no rows and one covariate work", {
  expect_same_fit(update(plain, data = tibble::as_tibble(data)), plain)
  expect_equal(unname(predict(plain, tibble::as_tibble(data[5, ]))), unname(predict(plain)[5]))
  expect_length(predict(plain, data[0, ]), 0)
  expect_equal(dim(predict(plain, data[1, ], interval = "confidence")), c(1, 3))
  one <- rc_fit(y ~ x2, "arm", data)
  expect_equal(coef(one), c(x2 = -1))
  expect_output(print(summary(one)), "x2")
})

test_that("names and labels stay text", {
  labels <- c("contr\u00f4le'); stop('ran", "\"); import os; (\"\\")
  odd <- setNames(data, replace(names(data), 1:2, c("\u00e2ge", "a b`'\"")))
  odd$arm <- factor(labels[data$arm + 1], c("unused", labels))
  fit <- rc_fit(y ~ . - z - k, "arm", odd, treated = labels[2])
  expect_same_fit(fit, plain)
  expect_equal(recommend(fit), factor(labels[recommend(plain) + 1], levels(odd$arm)))
  expect_equal(wald_test(fit, paste(names(coef(fit))[1], "= 0")), wald_test(plain, "x1 = 0"))
})

test_that("a yes or no outcome is never reversed by its levels", {
  data$answer <- factor(ifelse(data$y > 2, "yes", "no"), c("yes", "no"))
  expect_same_fit(update(plain, answer ~ ., data = data), update(plain, I(y > 2) ~ .))
})

test_that("bad input is an R condition that names the cause", {
  expect_refused(rc_fit(y ~ x1, "g", data), "'g' has 3 arms")
  expect_refused(rc_fit(y ~ x1, "trt", data), "no column 'trt'")
  expect_refused(rc_fit(y ~ x1, factor(arm + 1), data), "treated=")
  expect_refused(rc_fit(y ~ absent, "arm", data), "'absent' not found")
  expect_refused(rc_fit(y ~ x1 * arm, "arm", data), "treatment 'arm' is among")
  expect_refused(effects(rc_fit(y ~ 1, "arm", data)), "no terms")
  expect_refused(rc_fit(y ~ as.character(x1), "arm", data), "looks like an ID")
  expect_refused(rc_fit(y ~ x1 + I(2 * x1), "arm", data), "collinear")
  expect_refused(suppressWarnings(rc_fit(y ~ log(k - 1), "arm", data)), "infinite")
  expect_refused(rc_fit(y ~ x1, "arm", data, weights = 1:5), "5 values")
  expect_refused(rc_fit(y ~ x1, "arm", data, monotone = NA), "TRUE or FALSE")
  expect_refused(predict(plain, transform(data, g = "d")), "'g' has the level 'd'")
  expect_refused(predict(plain, transform(data, x1 = "1")), "'x1' was numeric")
  expect_refused(predict(plain, data["g"]), "no column 'x1'")
  expect_refused(predict(plain, newdat2 = data), "newdat2")
  weak <- expect_silent(rc_fit(z ~ x1, "arm", data, higher_is_better = TRUE))
  expect_warning(recommend(weak, count = 9), "not supported", class = "rcstat_weak_signal_warning")
})
