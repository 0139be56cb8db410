data <- transform(trial(1500), flag = z > 3)
fit <- rc_fit(y ~ x1 + x2 + g + k, "arm", data)

test_that("effects are the slopes over round steps", {
  table <- effects(fit, level = 0.9, per = c(x1 = 2))
  expect_equal(table$per, c(2, 1, 1, 1, 10))
  expect_equal(table$ci_upper, unname(exp(table$per * confint(rc_slopes(fit), level = 0.9)[, 2])))
  expect_equal(broom::tidy(fit, scale = "ratio", per = c(x1 = 2))$estimate, table$multiplier)
  expect_equal(broom::tidy(fit, scale = "slope")$estimate, unname(fit$slopes))
  expect_refused(effects(fit, per = c(gb = 2)), "categorical")
  expect_refused(effects(fit, pre = 2), "pre")
})

test_that("the table for a paper sets levels against a reference, whatever codes them", {
  cells <- function(fit, ...) as.data.frame(summary(fit, scale = "ratio", ...))
  plain <- cells(fit, labels = c(g = "Group"))
  expect_equal(trimws(plain$term[8:11]), c("Group", "a", "b", "c"))
  expect_equal(plain[9, 3], "reference")
  ordered <- cells(rc_fit(y ~ x1 + x2 + ordered(g) + k, "arm", data))
  expect_equal(as.double(ordered[9:11, 2]), as.double(plain[9:11, 2]), tolerance = 0.01)
  path <- tempfile()
  rc_save(fit, path)
  expect_equal(cells(rc_load(path)), cells(fit))
  expect_equal(summary(fit)$ratios, cells(fit))
  expect_equal(summary(fit, level = 0.9, per = "sd")$ratios, cells(fit, level = 0.9, per = "sd"))
})

test_that("it comes in five formats", {
  report <- summary(fit, scale = "ratio", title = "50% off")
  expect_output(print(report), "Multipliers of the ratio")
  expect_match(format(report, "latex"), "50\\% off", fixed = TRUE)
  expect_match(format(report, "html"), "<table")
  expect_match(knitr::knit_print(report), "| :-- | --: |", fixed = TRUE)
  expect_equal(ncol(read.csv(text = format(report, "csv"))), 4)
})

test_that("subgroups use the rows of the fit, and columns from outside the formula", {
  data$x1[1:20] <- NA
  data$z[21:120] <- NA
  part <- suppressWarnings(rc_fit(y ~ x1 + x2, "arm", data, subset = k > 10))
  used <- subset(data, k > 10 & !is.na(x1))
  table <- subgroups(part, c("flag", "z", "baseline_risk"), cuts = list(z = 2))
  expect_equal(table$level[1:5], c("FALSE", "TRUE", "<= 2", "> 2", "(missing)"))
  expect_equal(table$n[1:5], unname(c(table(used$flag), table(used$z > 2, useNA = "always"))))
  expect_equal(subgroups(part, ~ I(!flag) + baseline_risk)$ratio, table$ratio[c(2:1, 6:9)])
  expect_refused(subgroups(part, "flagg"), "no column 'flagg'")
  expect_refused(subgroups(part, "arm"), "treatment")
})

test_that("the forests show the tables' numbers", {
  pdf(NULL)
  on.exit(dev.off())
  expect_equal(plot(fit, "effects")$estimate[c(1, 2, 5:7)], effects(fit)$multiplier)
  expect_equal(plot(fit, "subgroups", by = "g")$estimate[2:4], subgroups(fit, "g")$ratio)
})

test_that("a missing square is named as R writes it", {
  data$y <- rpois(nrow(data), 3 * exp((data$arm - 0.5) * 0.3 * data$x1^2))
  bent <- suppressWarnings(rc_fit(y ~ x1 + x2, "arm", data))
  expect_equal(test_misfit(bent)$term, "I(x1^2)")
  expect_output(print(bent), "vary with x1^2", fixed = TRUE)
  expect_match(summary(bent)$notes, "Add I(x1^2) to", fixed = TRUE, all = FALSE)
})

test_that("influential rows have the data's own names, and each arm has its mean", {
  rownames(data) <- paste0("p", seq_len(nrow(data)))
  data$y[40] <- 60
  expect_equal(diagnostics(rc_fit(y ~ x1, "arm", data, subset = -1))$influence$row[1], "p40")
  ratio <- predict(fit, which = "treated") / predict(fit, which = "control")
  expect_equal(ratio, predict(fit, which = "ratio"))
})
