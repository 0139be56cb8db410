data <- trial(900)
data$x2[1:4] <- NA
data$offer <- ifelse(data$arm == 1, c("mail", "call"), "none")
fit <- rc_fit(y ~ x1 + x2 + g, "arm", data, higher_is_better = TRUE)
arms <- rc_fit(y ~ x1 + g, "offer", data, control = "none", higher_is_better = TRUE)
people <- data[5:300, ]

test_that("gains are weighed against costs, and a cutoff scores one row", {
  gain <- predict(fit, people, "difference")
  worth <- recommend(fit, people, costs = "z", outcome_value = 3)
  expect_equal(worth == 1, unname(3 * gain > people$z))
  net <- value(fit, costs = 2, outcome_value = 3)
  expect_equal(net["treat_all", "estimate"], 3 * value(fit)["treat_all", "estimate"] - 2)
  cut <- cutoff(fit, people, 0.2)
  expect_equal(recommend(fit, people, 0.2) == 1, unname(predict(fit, people) > cut))
  expect_warning(recommend(fit, people[1, ], 0.3), "cutoff")
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  drawn <- plot(fit, "value", costs = 2, outcome_value = 2)
  expect_lt(drawn$estimate[11], max(drawn$estimate))
  expect_lt(plot(arms, costs = 50, outcome_value = 1)$estimate[11], -5)
})

test_that("an outside rule and a score are judged on the held-out scores", {
  scores <- held_out(fit)
  wide <- data$x1[-(1:4)] > 0
  expected <- mean(ifelse(wide, scores$score_treated, scores$score_control))
  for (rule in list(~ x1 > 0, function(d) d$x1 > 0, 1 * (data$x1 > 0), wide)) {
    expect_message(found <- value(fit, rule = rule), "must not have seen")
    expect_equal(found["rule", "estimate"], expected)
  }
  expect_refused(value(fit, rule = ~ y > 2), "the treatment or the outcome")
  gaps <- (scores$score_treated - scores$score_control)[order(-data$x1[-(1:4)])]
  toc <- cumsum(gaps) / seq_along(gaps) - mean(gaps)
  paired <- suppressMessages(qini(fit, versus = "x1"))
  expect_equal(paired["autoc_versus", "estimate"], mean(toc))
  expect_equal(test_ranking(fit, rank_by = "difference")$estimate, paired["qini", "estimate"])
  each <- suppressMessages(qini(arms, score = cbind(mail = data$x1, call = -data$x1)))
  expect_equal(each$estimate > 0, each$arm == "mail")
  everyone <- suppressMessages(value(arms, rule = factor(rep("call", 900))))
  expect_equal(everyone["gain_over_treat_all_call", "estimate"], 0)
})

test_that("a tree reads the data's own columns, and is saved whole", {
  tree <- policy_tree(arms, budget = 0.4)
  chosen <- recommend(tree)
  expect_lte(mean(chosen != "none"), 0.4)
  expect_equal(sum(tree$leaves$n[tree$leaves$arm != "none"]), sum(chosen != "none"))
  expect_output(print(tree), "x1 is over .*: give offer = ")
  expect_gt(value(tree)["gain_over_random", "ci_lower"], 0)
  opened <- rc_load(rc_save(tree, tempfile()))
  expect_identical(recommend(opened, data), chosen)
  expect_identical(value(opened), value(tree))
  expect_match(to_sql(opened), "^CASE WHEN .*'none'")
  expect_refused(recommend(tree, data, budget = 0.1), "takes no budget")
  new <- transform(data, x1 = x1 + 0.01, y = rev(y))
  expect_identical(rownames(suppressWarnings(value(tree, new))), rownames(value(tree)))
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  expect_identical(plot(tree), tree$leaves)
})

test_that("SQL is that of the saved model, and a new level can go without an answer", {
  opened <- rc_load(rc_save(fit, tempfile()))
  expect_identical(to_sql(fit, "difference"), to_sql(opened, "difference"))
  expect_match(to_sql(fit), "CASE \"g\" WHEN 'a'")
  expect_match(to_sql(arms)[["mail"]], "CASE \"g\" WHEN 'a'")
  expect_identical(to_sql(arms)[["call"]], to_sql(arms[["call"]]))
  expect_refused(to_sql(rc_fit(y ~ splines::ns(x1, 2), "arm", data)), "ns.*SQL")
  new <- transform(people, g = replace(g, 1:3, "new"))
  for (model in list(fit, opened)) {
    expect_refused(predict(model, new), "never saw")
    said <- capture_warnings(found <- predict(model, new, unseen = "missing"))
    expect_match(said[1], "3 rows have a level")
    expect_equal(found, replace(predict(fit, people), 1:3, NA))
  }
})
