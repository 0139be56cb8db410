data <- transform(trial(1500), site = k %% 4)
fit <- rc_fit(y ~ x1 + x2 + g, "arm", data, confounders = ~ log(z) + factor(site))
people <- transform(trial(1200, 2), x1 = x1 + 0.5, site = k %% 4)
people$untreated <- rpois(1200, 4)

test_that("the study's own rows get its ratio, and other people their own", {
  expect_equal(transport(fit, data)["ratio", "estimate"], average_effect(fit)$estimate,
    tolerance = 2e-3
  )
  found <- transport(fit, people)
  expect_identical(rownames(found), c("mean_control", "mean_treated", "ratio", "difference"))
  log_ratio <- with(people, 0.1 + 0.6 * x1 - 0.5 * x2 + 0.3 * (g == "b"))
  truth <- mean(plogis(log_ratio)) / mean(plogis(-log_ratio))
  expect_lt(abs(found["ratio", "estimate"] - truth), 2.5 * found["ratio", "se"])
  expect_gt(found["ratio", "ci_lower"], average_effect(fit)$ci_upper)
  expect_output(print(found), "each arm's mean carries over")
  expect_true(attr(found, "trusted"))
  expect_identical(generics::tidy(found)$term, rownames(found))
})

test_that("their own outcomes, weights and clusters are columns, bare or quoted", {
  people$arm <- NULL
  found <- transport(fit, people, untreated, weights = "z")
  expect_equal(found["mean_control", "estimate"], weighted.mean(people$untreated, people$z))
  expect_match(attr(found, "assumption"), "only that the ratio")
  expect_equal(transport(fit, people, "untreated", weights = people$z)$se, found$se)
  design <- survey::svydesign(~k, weights = ~z, data = people)
  expect_equal(
    transport(fit, design, untreated)$se,
    transport(fit, people, untreated, weights = z, groups = k)$se,
    tolerance = 0.05
  )
  expect_warning(transport(fit, transform(people, arm = 1), untreated), "were treated")
})

test_that("a covariate that they lack is refused, unless it is ignored", {
  lacking <- people[!names(people) %in% c("z", "site")]
  expect_refused(transport(fit, lacking), 'ignore = c\\("z", "site"\\)')
  expect_refused(transport(fit, transform(people, site = 9)), "never saw.*ignore")
  expect_refused(transport(fit, people, ignore = "age"), "none of x1")
  found <- transport(fit, lacking, ignore = c("z", "site"))
  expect_equal(found$estimate, transport(fit, people)$estimate, tolerance = 0.03)
  expect_output(print(found), "z\\sand\\ssite\\sis\\signored")
  expect_warning(far <- transport(fit, transform(people, z = z + 3)), "overlap is poor.*log\\(z\\)")
  expect_false(attr(far, "trusted"))
  expect_refused(transport(rc_load(rc_save(fit, tempfile())), people), "loaded model")
})

test_that("several arms, rates and imputations are transported, and reported", {
  data$offer <- ifelse(data$arm == 1, c("mail", "call"), "none")
  arms <- rc_fit(y ~ x1 + offset(log(z)), "offer", data, control = "none", higher_is_better = TRUE)
  found <- transport(arms, people, untreated)
  expect_identical(unique(found$arm), c("call", "mail"))
  expect_equal(found$estimate[1], sum(people$untreated) / sum(people$z))
  text <- function(...) toString(readLines(report(..., path = tempfile(fileext = ".md"))))
  expect_match(text(arms, transport = found), "only that the ratio")
  expect_match(text(arms, transport = people), "transported to 1,200 other people")
  expect_refused(text(fit, transport = found), "this fit's transport")
  imputed <- function(seed) {
    set.seed(seed)
    rc_fit(y ~ scale(x1), "arm", transform(data, x1 = x1 + rnorm(1500, sd = 0.1)))
  }
  pooled <- suppressWarnings(rc_pool(lapply(1:2, imputed)))
  expect_equal(transport(pooled, people)$estimate, transport(imputed(1), people)$estimate,
    tolerance = 0.05
  )
})

test_that("power and sample_size undo each other, and match Wald's formula", {
  n <- sample_size(fit, c(x1 = 1.1), 0.9)
  expect_equal(power(fit, n, c(x1 = 1.1)), 0.9, tolerance = 1e-3)
  expect_equal(rc_power(fit, n, list(x1 = 1.21), per = 2), 0.9, tolerance = 1e-3)
  expect_named(power(fit, c(1000, 1e5), c(gb = 1.2), test = "g"), c("1000", "100000"))
  overall <- average_effect(fit)
  z <- log(1.08) / (overall$se / overall$estimate)
  expect_equal(power(fit, 1500, test = "overall", ratio = 1.08), pnorm(z - 1.96), tolerance = 0.2)
  expect_refused(power(fit, 1000, 1.2), "by its column")
  expect_refused(power(fit, 1000, c(g = 1.2)), "'gb' or 'gc'")
  expect_refused(sample_size(fit, test = "overall"), "ratio=0.8")
})

test_that("the link of that name still works", {
  expect_identical(power(1 / 3)$name, stats::power(1 / 3)$name)
  expect_identical(quasi(link = power(lambda = 0.5))$link, "mu^0.5")
  expect_identical(power()$name, "identity")
  expect_identical(in_new_process("cat(1)"), "1")
  again <- c("detach('package:rcstat')", "value <- function() 1", "library(rcstat)")
  expect_match(in_new_process(again), "masked")
})

test_that("an offset is no covariate, of the new people or of a report's subgroups", {
  rates <- rc_fit(y ~ x1 + offset(log(z)), "arm", data, higher_is_better = TRUE)
  expect_output(print(transport(rates, people["x1"])), "counts\\sequally")
  text <- readLines(report(rates, tempfile(fileext = ".md")))
  expect_identical(c(any(startsWith(text, "| x1 ")), any(startsWith(text, "| z "))), c(TRUE, FALSE))
})
