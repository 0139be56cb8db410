# Other packages' tables, against our own.
library(rcstat)
options(warn = 2)
source(commandArgs(TRUE)[1])
data <- trial(900)
data$offer <- ifelse(data$arm == 1, c("mail", "call"), "none")
fit <- rc_fit(y ~ x1 + g, "arm", data)
arms <- rc_fit(y ~ x1 + g, "offer", data, control = "none")
same <- function(found, expected) stopifnot(isTRUE(all.equal(unname(found), expected, 1e-4)))

for (each in list(fit, arms)) {
  ours <- effects(each, per = c(x1 = 1))$multiplier
  table <- modelsummary::modelsummary(
    each, "data.frame",
    exponentiate = TRUE, statistic = NULL, fmt = 6
  )
  same(as.double(table[table$part == "estimates", "(1)"]), ours)
  # conda-forge has no gtsummary.
  if (requireNamespace("gtsummary", quietly = TRUE)) {
    body <- gtsummary::tbl_regression(each)$table_body
    same(c(stats::na.omit(unlist(body[startsWith(names(body), "estimate")]))), ours)
  }
  drawn <- ggplot2::layer_data(ggplot2::autoplot(each, per = c(x1 = 1)), 3)
  same(10^drawn$x[drawn$shape == 15], ours)
}
abreast <- modelsummary::modelsummary(arms, "data.frame", shape = term ~ arm, statistic = NULL)
stopifnot(identical(abreast$term[1:3], c("x1", "gb", "gc")))
test <- marginaleffects::hypotheses(rc_slopes(fit), "gb = gc")
same(c(test$p.value), wald_test(fit, "gb = gc")$p.value)
cat("All agree.")
