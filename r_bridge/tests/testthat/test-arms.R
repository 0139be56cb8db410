offers <- function(data) {
  n <- nrow(data)
  data$arm <- factor(sample(c("none", "email", "call"), n, TRUE, c(0.3, 0.5, 0.2)))
  arm <- as.character(data$arm)
  level <- c(none = 0, email = 0.2, call = 0.6)[arm]
  slope <- c(none = 0, email = 0.5, call = -0.3)[arm]
  log_ratio <- level + slope * data$x1
  data$y <- rpois(n, 3 * exp(log_ratio))
  data
}

shares <- c(none = 0.3, email = 0.5, call = 0.2)
costs <- c(email = 1, call = 8)
data <- offers(trial(1200))
fit <- rc_fit(y ~ x1 + x2 + g, arm, data, control = "none", propensity = shares)

test_that("an arm's slopes are those of its rows and the control's alone", {
  alone <- rc_fit(
    y ~ x1 + x2 + g, arm, data,
    control = "none", propensity = 0.5 / 0.8, subset = arm != "call"
  )
  expect_s3_class(fit[["email"]], "rcstat_fit")
  expect_same_fit(fit[["email"]], alone)
  expect_equal(coef(fit)[, "email"], coef(alone))
  expect_equal(nobs(fit), 1200)
  expect_equal(predict(fit, data[1:5, ])[, "call"], predict(fit[["call"]], data[1:5, ]))
  expect_equal(average_effect(fit)$estimate[2], average_effect(fit[["email"]])$estimate)
  expect_equal(dim(predict(fit, data[1, ], type = function(a, b) a / b - 1)), c(1, 2))
  expect_equal(rownames(coef(update(fit, . ~ . - g))), c("x1", "x2"))
})

test_that("a propensity may be columns, a data frame or a matrix, by arm", {
  data[c("p0", "p1", "p2")] <- as.list(shares)
  table <- setNames(data[c("p0", "p1", "p2")], names(shares))
  forms <- list(
    quote(c(none = "p0", email = "p1", call = "p2")),
    quote(list(none = p0, email = p1, call = 0.2)),
    quote(table), quote(as.matrix(table))
  )
  for (form in forms) {
    again <- eval(bquote(update(fit, propensity = .(form))))
    expect_equal(coef(again), coef(fit))
  }
  expect_refused(update(fit, propensity = shares[-1]), "nothing for 'none'")
})

test_that("a budget is spent across the arms, and never overspent", {
  chosen <- recommend(fit, total_cost = 900, costs = costs)
  expect_equal(levels(chosen), levels(data$arm))
  spent <- sum(c(costs, none = 0)[as.character(chosen)])
  expect_lte(spent, 900)
  expect_gt(spent, 892)
  data$price <- 8
  by_row <- list(email = 1, call = "price")
  expect_equal(recommend(fit, data, total_cost = 900, costs = by_row), chosen)
  expect_length(recommend(fit, data[1:2, ], total_cost = 9, costs = costs), 2)
  worth <- value(fit, total_cost = 900, costs = costs)
  expect_gt(worth["gain_over_random", "ci_lower"], 0)
  expect_equal(worth["treat_all_call", "cost"], 8 * 1200)
  expect_gt(value(fit, offers(trial(1200, 2)))["gain_over_treat_all_email", "ci_lower"], 0)
  pdf(NULL)
  on.exit(dev.off())
  drawn <- plot(fit, costs = costs, budgets = c(0, 900))
  expect_equal(drawn$estimate, c(0, worth["gain_over_treat_none", "estimate"]))
  expect_equal(nrow(plot(fit[["call"]], "overlap")), sum(data$arm != "email"))
})

test_that("tables and tests are for all the arms", {
  expect_lt(test_heterogeneity(fit)$p.value, 1e-6)
  expect_equal(test_same_modifiers(fit, "email", "call"), test_same_modifiers(fit))
  expect_equal(compare_arms(fit)$estimate[1:2], average_effect(fit)$estimate)
  expect_equal(compare_arms(fit, versus = "call")$arm, c("none", "email"))
  expect_equal(generics::tidy(fit)$estimate, c(coef(fit)))
  expect_equal(rownames(confint(fit))[1], "call:x1")
  expect_equal(generics::glance(fit)$arm, c("call", "email"))
  expect_equal(effects(fit)$arm, rep(c("call", "email"), each = 4))
  expect_equal(nrow(subgroups(fit, "g")), 6)
  expect_equal(diagnostics(fit)$balance$term[1:2], c("x1", "x2"))
  expect_output(print(fit), "Against arm = none")
  expect_output(print(summary(fit)), "Between arms")
  expect_equal(names(as.data.frame(summary(fit, scale = "ratio"))), c("term", "call", "email"))
})

test_that("what is for one arm says so", {
  expect_refused(update(fit, control = NULL), "Name the reference as control")
  expect_refused(fit[["none"]], "is the control")
  expect_refused(arc(fit), "one arm against the control")
  expect_refused(wald_test(fit, c(1, 0, 0, 0)), "one arm against the control")
  expect_refused(predict(fit, interval = "confidence"), "one arm against the control")
  expect_refused(compare_arms(fit[["call"]]), "three or more arms")
})

test_that("numbered arms are found by their numbers", {
  data$dose <- c(20, 2, 0)[data$arm]
  numbered <- rc_fit(y ~ x1, dose, data, control = 0, propensity = prop.table(table(dose)))
  expect_equal(numbered[[2]]$arms, c(0, 2))
  expect_setequal(recommend(numbered, total_cost = 900, costs = c("2" = 1, "20" = 2)), c(0, 2, 20))
})

test_that("the whole and one arm survive saving", {
  path <- tempfile()
  rc_save(fit, path)
  expect_equal(predict(rc_load(path), data[1:5, ]), predict(fit, data[1:5, ]))
  expect_equal(compare_arms(rc_load(path)), compare_arms(fit))
  rc_save(fit[["call"]], path)
  expect_equal(predict(rc_load(path), data[1:5, ]), predict(fit[["call"]], data[1:5, ]))
  saveRDS(fit, path)
  code <- sprintf('cat(format(value(readRDS("%s"))$estimate[1], digits = 10))', path)
  expect_equal(as.double(in_new_process(code)), value(fit)$estimate[1], tolerance = 1e-8)
})
