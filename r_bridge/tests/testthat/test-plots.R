fit <- rc_fit(y ~ x1 + x2 + g, "arm", trial())

# The words of a plot, with their heights in points.
words <- function(code) {
  file <- tempfile(fileext = ".pdf")
  grDevices::pdf(file, 6, 4, compress = FALSE, useKerning = FALSE)
  tryCatch(code, finally = grDevices::dev.off())
  lines <- grep("Tm [(].*[)] Tj", readLines(file, warn = FALSE), value = TRUE, useBytes = TRUE)
  heights <- as.numeric(sub(".* ([-0-9.]+) Tm .*", "\\1", lines))
  setNames(heights, sub(".* Tm [(](.*)[)] Tj.*", "\\1", lines))
}

test_that("a title stands clear above the key", {
  drawn <- words(plot(fit, "link", main = "Mine"))
  expect_gt(drawn[["Mine"]] - max(drawn[names(drawn) != "Mine"]), 10)
})

test_that("a log axis shows plain numbers", {
  drawn <- names(words(plot(fit, "link", ylim = c(1e-5, 1e5))))
  expect_true("0.00001" %in% drawn)
  expect_false(any(grepl("e[-+][0-9]", drawn)))
})

test_that("a value beyond the axis is marked", {
  expect_false(">" %in% names(words(plot(fit, "arc"))))
  expect_true(">" %in% names(words(plot(fit, "arc", ylim = c(0.5, 1.5)))))
  expect_true(">" %in% names(words(plot(fit, "effects", xlim = c(0.9, 1.1)))))
})
