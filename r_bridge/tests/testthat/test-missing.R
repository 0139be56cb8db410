test_that("an indicator is the model that one would code by hand", {
  data <- holed()
  fit <- rc_fit(y ~ x1 + x2 + g, "arm", data, missing = "indicator")
  coded <- transform(
    data,
    x1 = ifelse(is.na(x1), quantile(x1, 0.5, na.rm = TRUE, type = 1), x1), flag = is.na(x1) * 1,
    g = factor(ifelse(is.na(g), "none", g))
  )
  expect_same_fit(fit, rc_fit(y ~ x1 + x2 + g + flag, "arm", coded))
  expect_equal(names(coef(fit)), c("x1", "x2", "gb", "gc", "g(missing)", "is.na(x1)"))
  expect_equal(nobs(fit), 900)
  expect_match(format(summary(fit, scale = "ratio"), "markdown"), "x1 missing")
  expect_match(fit$notes, "'x1': 300, 'g': 180", all = FALSE)
  expect_match(fit$notes, "treatment depended only on what was recorded", all = FALSE)
})

test_that("holes in new rows are filled as in training, in R and in the shared file", {
  data <- transform(holed(), high = ifelse(k %% 7 == 0, NA, k > 50))
  data$y[5] <- NA
  fit <- rc_fit(
    y ~ splines::bs(x1, df = 4) + x2 * g + log(z) + high, "arm", data,
    confounders = ~ I(k^2) + z, missing = "indicator"
  )
  expect_match(fit$notes, "holes in 'log\\(z\\)' have no level or flag", all = FALSE)
  expect_equal(predict(fit, data[-5, ]), predict(fit))
  blank <- data.frame(x1 = NA, x2 = data$x2[7], g = NA, z = NA, high = data$high[7])
  expect_equal(unname(predict(fit, blank)), unname(predict(fit)["7"]))
  loaded <- rc_load(rc_save(fit, tempfile()))
  expect_equal(predict(loaded, data), predict(fit, data))
  expect_equal(value(loaded, data[6:700, ]), value(fit, data[6:700, ]))
  expect_warning(unseen <- predict(fit, transform(blank, x2 = NA)), "Training had no holes in 'x2'")
  expect_true(is.na(unseen))
})

test_that("dropping over a tenth of the rows points to the remedies", {
  expect_warning(rc_fit(y ~ x1 + x2, "arm", holed()), "33% .* missing = \"indicator\".* rc_pool")
  expect_no_warning(rc_fit(y ~ x1 + x2, "arm", transform(trial(), x1 = replace(x1, 1:50, NA))))
})

imputations <- function(data = holed()) {
  data <- data[c("y", "x1", "x2", "g", "arm")]
  data$g <- factor(data$g)
  impute <- function(rows) mice::mice(rows, m = 5, maxit = 2, seed = 1, printFlag = FALSE)
  arms <- suppressWarnings(lapply(split(data, data$arm), impute))
  suppressWarnings(mice::rbind(arms[[1]], arms[[2]]))
}

test_that("rc_pool gives mice's numbers on the same slopes", {
  skip_if_not_installed("mice")
  fits <- with(imputations(), rc_fit(y ~ x1 + x2 + g, "arm"))
  pooled <- rc_pool(fits)
  ours <- generics::tidy(pooled, scale = "slope")
  for (k in seq_len(nrow(ours))) {
    each <- vapply(fits$analyses, function(fit) c(fit$slopes[k], fit$slopes_se[k]^2), c(0, 0))
    theirs <- mice::pool.scalar(each[1, ], each[2, ])
    expect_equal(
      unlist(ours[k, c("estimate", "std.error", "df", "fmi")], use.names = FALSE),
      c(theirs$qbar, sqrt(theirs$t), theirs$df, theirs$fmi)
    )
  }
  expect_equal(unname(confint(rc_slopes(pooled))), cbind(ours$conf.low, ours$conf.high))
  expect_output(print(summary(pooled)), "FMI")
  expect_equal(predict(pooled), rowMeans(sapply(fits$analyses, predict)))
  sizes <- sapply(fits$analyses, function(fit) table(fit$data$g))
  expect_equal(subgroups(pooled, "g")$n, unname(round(rowMeans(sizes))))
  expect_equal(sum(recommend(pooled, count = 50)), 50)
  expect_refused(value(pooled), "not pooled over imputations")
  expect_equal(sensitivity(pooled, 1)$table$ci_lower, average_effect(pooled)$ci_lower)
  other <- rc_fit(y ~ x1 + x2, "arm", trial(900))
  expect_refused(rc_pool(c(fits$analyses, list(other))), "formulas differ")
})

test_that("each imputation reads new rows with its own knots and scales, also when saved", {
  skip_if_not_installed("mice")
  fits <- with(imputations(), rc_fit(y ~ poly(x1, 2) + x2, arm))$analyses
  expect_warning(pooled <- rc_pool(fits), "learned their knots or scales")
  new <- trial(20, 2)
  expect_equal(predict(pooled, new), rowMeans(sapply(fits, predict, new)))
  expect_equal(predict(rc_load(rc_save(pooled, tempfile())), new), predict(pooled, new))
})

test_that("sensitivity starts from the overall ratio, and prints and plots", {
  fit <- rc_fit(y ~ x1 + x2, "arm", trial(), confounders = ~ log(z))
  found <- sensitivity(fit, c(1, 2), level = 0.9)
  overall <- average_effect(fit, level = 0.9)
  expect_equal(found$table$ci_upper[1], overall$ci_upper)
  ratio <- overall$estimate
  expect_equal(found$e_value, ratio + sqrt(ratio * (ratio - 1)))
  expect_equal(sensitivity(fit, found$breakdown)$table$lower, 1, tolerance = 1e-3)
  expect_setequal(found$benchmarks$variable, c("x1", "x2", "z"))
  expect_output(print(found), "unmeasured confounder")
  expect_match(format(found, "latex"), "tabular")
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  expect_equal(max(plot(found)[[1]]$strength), 2)
  three <- transform(trial(1500), arm = ifelse(arm == 1 & k > 50, 2, arm))
  found <- sensitivity(rc_fit(y ~ x1 + x2, "arm", three, control = 0))
  expect_named(found$breakdown, c("1", "2"))
  expect_named(plot(found), c("1", "2"))
})
