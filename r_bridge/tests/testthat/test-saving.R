data <- trial()

test_that("a fit survives saveRDS into a new process", {
  fit <- rc_fit(y ~ poly(x1, 2) + x2 + g, "arm", data, groups = k, random_state = NULL)
  answers <- "list(predict(fit, fit$data), value(fit), confint(fit, level = 0.8), summary(fit))"
  files <- c(tempfile(), tempfile())
  saveRDS(fit, files[1])
  paths <- encodeString(files, quote = "'")
  code <- sprintf("fit <- readRDS(%s); saveRDS(%s, %s)", paths[1], answers, paths[2])
  output <- in_new_process(code)
  expect_equal(readRDS(files[2]), eval(str2lang(answers)), tolerance = 1e-10, info = output)
})

test_that("terms cross to the shared format", {
  cut <- -0.5
  data$stage <- ordered(data$k %% 3)
  new <- transform(trial(200, 2), stage = ordered(k %% 3))
  formulas <- c(
    y ~ poly(x1, 2) * g + scale(x2) + stage + log(z), y ~ x1:g + splines::bs(x2, df = 3),
    I(y > 2) ~ x1 + I(x2 > cut & !(k < 9)) + ifelse(g %in% c("a", "b"), cut^2, -z) + factor(k %% 2)
  )
  for (formula in formulas) {
    fit <- suppressWarnings(rc_fit(formula, "arm", data, confounders = ~ sqrt(k), weights = z))
    loaded <- rc_load(rc_save(fit, tempfile()))
    expect_equal(summary(loaded), summary(fit))
    suppressWarnings({
      expect_equal(predict(loaded, new, "difference"), predict(fit, new, "difference"))
      expect_equal(arc(loaded, new), arc(fit, new))
    })
  }
  expect_refused(predict(loaded), "training rows")
})

test_that("a term that cannot cross is named", {
  log2 <- function(x) x
  data$day <- as.Date("2020-01-01") + data$k
  for (term in c("splines::ns(z, 2)", "I(z - mean(z))", "log2(z)", "day", "log(z, 3)")) {
    fit <- rc_fit(reformulate(c("x1", term), "y"), "arm", data)
    expect_error(rc_save(fit, tempfile()), paste0(term, "' cannot cross"), fixed = TRUE)
  }
})

test_that("a missing Python gets the command to run", {
  output <- in_new_process("rc_randhie()", "RETICULATE_PYTHON=/no/such/python")
  expect_match(output, "rcstat::rc_install()", fixed = TRUE)
  expect_false(grepl("Traceback", output))
})
