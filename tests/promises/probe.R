# What a program can see of the R package, as JSON. Usage: Rscript probe.R check|record FOLDER
library(rcstat)
options(warn = -1)
grDevices::pdf(NULL)
folder <- commandArgs(TRUE)[2]
new <- read.csv(file.path(folder, "new.csv"))
new$arm <- new[["T"]]

# nolint start: object_usage_linter. Bare names are columns.
fit_models <- function(data) {
  list(
    factors = rc_fit(y ~ x1 * g + ordered(k %% 3) + I(x2 > 0), arm, data, confounders = ~z),
    splines = rc_fit(y ~ splines::bs(x1, df = 4) + poly(x2, 2) + scale(z), arm, data),
    clusters = rc_fit(y ~ x1 + x2 + g, arm, data, groups = k, weights = z),
    exposure = rc_fit(y ~ x1 + x2 + offset(log(z)), arm, data, propensity = 0.5),
    harm = rc_fit(I(y > 2) ~ x1 + x2 + g, arm, data, higher_is_better = FALSE, subset = k > 5)
  )
}
# nolint end

parameters <- function(f) {
  defaults <- vapply(formals(f), deparse1, "")
  describe <- function(name, default) {
    kind <- if (name == "...") "VAR_POSITIONAL" else "POSITIONAL_OR_KEYWORD"
    list(name, kind, if (nzchar(default)) default)
  }
  unname(Map(describe, names(defaults), defaults))
}

signatures <- function() {
  registered <- getNamespaceInfo("rcstat", "S3methods")
  methods <- setNames(registered[, 3], paste(registered[, 1], registered[, 2], sep = "."))
  offered <- c(setNames(nm = getNamespaceExports("rcstat")), methods)
  lapply(offered, function(name) parameters(get(name, asNamespace("rcstat"))))
}

shape <- function(x) {
  if (is.null(dim(x))) {
    return(list(rows = I(as.character(names(x)))))
  }
  list(columns = I(colnames(x)), rows = I(as.character(rownames(x))))
}

shapes <- function() {
  fit <- rc_fit(y ~ x1 + x2 + g, arm, new)
  few <- new[1:3, ]
  plots <- c("coefficients", "link", "arc", "value", "overlap", "calibration")
  checks <- c("overlap", "balance", "effective_size", "agreement", "calibration")
  tables <- list(
    coef = coef(fit), vcov = vcov(fit), confint = confint(fit), slopes = fit$slopes,
    slopes_se = fit$slopes_se, summary = summary(fit), coefficients = coef(summary(fit)),
    predict = predict(fit, few), intervals = predict(fit, few, interval = "confidence"),
    se.fit = predict(fit, few, se.fit = TRUE), tidy = broom::tidy(fit), glance = broom::glance(fit),
    augment = broom::augment(fit, newdata = few), coeftest = lmtest::coeftest(fit),
    coefci = lmtest::coefci(fit), wald_test = wald_test(fit, "x1 = 0"),
    t_test = t_test(fit, "x1 = 0"), wald_test_terms = wald_test_terms(fit),
    test_heterogeneity = test_heterogeneity(fit), average_effect = average_effect(fit),
    value = value(fit), budget = value(fit, budget = 0.3), arc = arc(fit),
    test_ranking = test_ranking(fit), diagnostics = diagnostics(fit), randhie = rc_randhie()[1, ]
  )
  drawn <- lapply(plots, function(which) utils::head(plot(fit, which), 2))
  names(drawn) <- paste("plot", plots)
  lapply(c(tables, checked = diagnostics(fit)[checks], drawn), shape)
}

answers <- function(fit) {
  few <- new[1:12, ]
  numbers <- list(
    coef = coef(fit), slopes = fit$slopes, slopes_se = fit$slopes_se, nobs = nobs(fit),
    table = coef(summary(fit))[, 1:4], confint = confint(fit, level = 0.9),
    average = average_effect(fit)[1:5], terms = wald_test_terms(fit)$p.value,
    ratio = predict(fit, few, "ratio", "confidence"),
    difference = predict(fit, few, "difference", "confidence")
  )
  estimates <- list(value = value(fit, new, budget = 0.3))
  if (!is.null(fit$call)) {
    numbers$fitted <- utils::head(predict(fit), 12)
    estimates$own <- value(fit, budget = 0.3)
  }
  list(
    numbers = lapply(numbers, function(x) I(as.double(unlist(x)))),
    labels = list(names = I(names(coef(fit))), recommended = I(recommend(fit, few, budget = 0.5))),
    estimates = lapply(estimates, function(table) list(table$estimate[1:7], table$se[1:7]))
  )
}

if (commandArgs(TRUE)[1] == "record") {
  data <- read.csv(commandArgs(TRUE)[3])
  names(data)[names(data) == "T"] <- "arm"
  fits <- fit_models(data)
  for (name in names(fits)) {
    rc_save(fits[[name]], file.path(folder, paste0("r-", name, ".rcstat")))
    saveRDS(fits[[name]], file.path(folder, paste0("r-", name, ".rds")), compress = "xz")
  }
}
files <- list.files(folder, "[.](rcstat|rds)$")
open_file <- function(name) {
  if (endsWith(name, ".rds")) readRDS(file.path(folder, name)) else rc_load(file.path(folder, name))
}
found <- list(
  signatures = signatures(), shapes = shapes(),
  answers = sapply(files, function(name) answers(open_file(name)), simplify = FALSE)
)
cat(jsonlite::toJSON(found, auto_unbox = TRUE, digits = NA, null = "null"))
