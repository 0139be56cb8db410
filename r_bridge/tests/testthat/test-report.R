eyes <- rc_retinopathy()
laser <- rc_fit(Surv(months, blind) ~ onset, "treated", eyes, horizon = 48, groups = patient)
data <- trial(900)
data$offer <- ifelse(data$arm == 1, c("mail", "call"), "none")
arms <- rc_fit(y ~ x1 + g, "offer", data, control = "none", higher_is_better = TRUE)

test_that("without covariates, curves and differences are the survival package's", {
  skip_if_not_installed("survival")
  times <- c(6, 24, 48)
  plain <- rc_fit(Surv(months, blind) ~ 1, "treated", eyes, horizon = 48)
  theirs <- survival::survfit(survival::Surv(months, blind) ~ treated, eyes, conf.type = "log-log")
  at <- summary(theirs, times = times, rmean = 48)
  ours <- survival(plain, times)
  expect_equal(1 - ours$risk, at$surv)
  expect_equal(ours$at_risk, at$n.risk)
  expect_equal(1 - ours$ci_lower, at$upper, tolerance = 1e-3)
  difference <- average_effect(plain, scale = "difference")
  expect_equal(-difference$estimate, unname(diff(at$table[, "rmean"])))
  expect_equal(difference$se, sqrt(sum(at$table[, "se(rmean)"]^2)), tolerance = 0.01)

  eyes$end <- factor(eyes$blind * (1 + eyes$patient %% 2))
  competing <- rc_fit(Surv(months, end) ~ 1, "treated", eyes, horizon = 48, cause = "1")
  at <- summary(survival::survfit(survival::Surv(months, end) ~ treated, eyes), times = times)
  ours <- survival(competing, times)
  expect_equal(ours$risk, at$pstate[, 2])
  expect_equal(ours$se, at$std.err[, 2], tolerance = 0.01)
  expect_refused(predict(plain), "no terms")
})

test_that("a report has the data's labels, and the fit's numbers", {
  skip_if_not_installed("haven")
  eyes$treated <- haven::labelled(eyes$treated, c("No laser" = 0, Laser = 1), "Arm")
  attr(eyes$onset, "label") <- "Type of diabetes"
  fit <- rc_fit(Surv(months, blind) ~ onset, "treated", eyes, horizon = 48, groups = patient)
  path <- tempfile(fileext = ".md")
  expect_silent(report(fit, path, labels = c(blind = "blindness"), randomized = TRUE))
  text <- paste(readLines(path), collapse = "\n")
  expect_match(text, "Time lost to blindness by 48 months: Laser against No laser")
  expect_match(text, "Type of diabetes")
  expect_match(text, sprintf("%.2f", average_effect(fit)$ci_upper), fixed = TRUE)
  expect_warning(rc_report(fit, path, ~laser, labels = c(onsett = "x")), "onsett")
  expect_gt(file.size(report(arms, tempfile(fileext = ".docx"), target = "overlap")), 5e4)
  expect_refused(report(fit, tempfile(fileext = ".pdf")), "names no format")
})

test_that("a status that is an expression keeps its label, and a rescaled time has no unit", {
  in_years <- Surv(months / 12, blind > 0) ~ onset
  fit <- rc_fit(in_years, "treated", eyes, horizon = 4, groups = patient)
  text <- readLines(report(fit, tempfile(fileext = ".md"), labels = c(blind = "blindness")))
  expect_match(text[[1]], "Time lost to blindness by 4:", fixed = TRUE)
})

test_that("every table has a tidy with broom's names, and its labels in a column", {
  skip_if_not_installed("broom")
  tables <- list(
    rc_value(laser), effects(arms), subgroups(laser, ~ onset + predicted_benefit), arc(laser),
    average_effect(laser, scale = "difference"), compare_arms(arms), survival(laser, 12, "onset")
  )
  for (table in tables) {
    tidied <- broom::tidy(table)
    expect_true(all(c("estimate", "conf.low", "conf.high") %in% names(tidied)))
    expect_equal(tidied$conf.low, table$ci_lower)
  }
  expect_equal(broom::tidy(tables[[1]])$term, rownames(tables[[1]]))
  expect_equal(broom::tidy(diagnostics(laser))$before, balance(laser)$before)
  expect_equal(broom::tidy(summary(laser))$conf.low, confint(laser)[, 1], ignore_attr = TRUE)
  bounds <- broom::tidy(sensitivity(laser, 1, target = "treated"))
  expect_equal(bounds$conf.low, average_effect(laser, target = "treated")$ci_lower)
  expect_equal(rownames(held_out(arms)), rownames(data))
})

test_that("a Word table has the printed cells", {
  skip_if_not_installed("flextable")
  table <- subgroup_table(arms, ~g, target = "overlap")
  cells <- flextable::as_flextable(table)$body$dataset
  expect_equal(cells[-1, 4], as.data.frame(table)[[4]])
  expect_lt(sum(dim(flextable::as_flextable(table))$widths), 6.81)
  path <- tempfile(fileext = ".docx")
  flextable::save_as_docx(flextable::as_flextable(table), path = path)
  expect_gt(file.size(path), 5000)
  expect_true("Mean difference" %in% flextable::as_flextable(arms)$body$dataset[[1]])
  expect_true("Overall ratio" %in% flextable::as_flextable(summary(laser))$body$dataset[[1]])
})

test_that("the figures draw the tables' numbers, in base graphics and in ggplot2", {
  skip_if_not_installed("ggplot2")
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  curves <- plot(laser, "survival", by = NULL)
  expect_equal(curves$estimate[curves$time == 48], 1 - survival(laser, 48)$risk)
  expect_equal(plot(laser, "balance")$after, abs(balance(laser)$after))
  lines <- plot(arms, "subgroups", by = ~g)
  ratios <- subgroups(arms, ~g)$ratio
  expect_equal(lines$estimate[lines$depth == 2], ratios)
  points <- ggplot2::layer_data(ggplot2::autoplot(arms, "subgroups", by = ~g), 3)
  expect_equal(10^points$x[points$shape == 15], ratios)
  steps <- ggplot2::layer_data(ggplot2::autoplot(laser, "survival"), 2)
  expect_setequal(steps$y, curves$estimate)
  for (which in c("effects", "balance", "link", "value")) {
    expect_s3_class(ggplot2::ggplotGrob(ggplot2::autoplot(laser, which)), "gtable")
  }
  expect_refused(ggplot2::autoplot(laser, "arc"), "use plot")
})

test_that("a fit prints as its table, and a pool says each thing once", {
  expect_output(print(laser), "RMST difference, months")
  expect_output(print(arms, digits = 5), sprintf("%.5f", average_effect(arms)$estimate[1]))
  negative <- function(m) rc_fit(y ~ x1, "arm", transform(data, y = replace(y, 1:m, -1)))
  expect_length(capture_warnings(rc_pool(lapply(1:3, negative))), 1)
})
