# The way to Python, and its errors and warnings as R conditions.

protocol <- 3

condition_classes <- c(
  InputError = "rcstat_input_error",
  DataWarning = "rcstat_data_warning",
  ConvergenceWarning = "rcstat_convergence_warning",
  WeakSignalWarning = "rcstat_weak_signal_warning"
)

make_condition <- function(kind, message, type) {
  own <- unname(condition_classes[names(condition_classes) == kind])
  classes <- c(own, paste0("rcstat_", type), type, "condition")
  structure(list(message = message, call = NULL, kind = kind), class = classes)
}

refuse <- function(...) stop(make_condition("InputError", paste0(...), "error"))

refuse_dots <- function(...) {
  if (...length()) {
    refuse("Unknown argument: ", toString(...names()), ". See the help page for those there are.")
  }
}

caution <- function(..., kind = "RCStatWarning") {
  warning(make_condition(kind, paste0(...), "warning"))
}

# For the methods that other packages call with arguments of their own.
warn_dots <- function(...) {
  if (...length()) {
    names <- c(...names(), character(...length()))[seq_len(...length())]
    names[is.na(names) | !nzchar(names)] <- "one with no name"
    caution("Ignored argument: ", toString(names), ". See the help page for those there are.")
  }
}

missing_setup <- function(...) stop(make_condition("RCStatError", paste0(...), "error"))

reticulate_host <- function() {
  if (!requireNamespace("reticulate", quietly = TRUE)) {
    missing_setup("rcstat reaches Python through reticulate. Run: install.packages(\"reticulate\")")
  }
  chosen <- Sys.getenv("RETICULATE_PYTHON")
  exists <- !nzchar(chosen) || file.exists(chosen) || nzchar(Sys.which(chosen))
  if (!exists || !reticulate::py_available(initialize = TRUE)) {
    missing_setup(
      "No working Python was found", if (nzchar(chosen)) paste0(" at '", chosen, "'"), ". In ",
      "rcstat's folder, run: python3 -m venv .venv && .venv/bin/pip install .\nThen restart R, ",
      "and run: Sys.setenv(RETICULATE_PYTHON = \"<that folder>/.venv/bin/python\")"
    )
  }
  service <- tryCatch(
    reticulate::import("rcstat.r.service", convert = FALSE),
    error = function(error) {
      missing_setup(
        "Python cannot import rcstat (", sub("\n.*", "", conditionMessage(error)), "). In ",
        "rcstat's folder, run: ", reticulate::py_config()$python, " -m pip install .\nOr restart ",
        "R with RETICULATE_PYTHON set to a Python that has it."
      )
    }
  )
  function(request) reticulate::py_to_r(service$answer(request))
}

# `python -m rcstat.r` sets the option to a function that rpy2 provides.
request <- function(operation, ...) {
  bytes <- encode(list(protocol = protocol, operation = operation, arguments = list(...)))
  host <- getOption("rcstat.host")
  if (is.null(host)) host <- reticulate_host()
  reply <- decode(host(bytes))
  for (each in reply$warnings) warning(make_condition(each$kind, each$message, "warning"))
  if (identical(reply$error$kind, "KeyboardInterrupt")) interrupt()
  if (!is.null(reply$error)) stop(make_condition(reply$error$kind, reply$error$message, "error"))
  reply$value
}

# Ctrl-C reached Python first. Pass it on as R's own, which try does not catch.
interrupt <- function() {
  signalCondition(structure(list(), class = c("interrupt", "condition")))
  if (!interactive()) {
    message("Interrupted")
    quit(save = "no", status = 130)
  }
  invokeRestart("abort")
}

require_fit <- function(fit) {
  if (!inherits(fit, c("rcstat_fit", "rcstat_arms"))) {
    refuse("The first argument must come from rc_fit or rc_load.")
  }
  invisible(fit)
}

# With `rows`, the training columns go too, so that a new process can fit them again.
ask <- function(fit, question, ..., rows = FALSE) {
  require_fit(fit)
  training <- if (rows) fit$training
  request(
    "ask",
    saved = fit$saved, training = training, question = question, arguments = list(...),
    arm = fit$arm_place
  )
}

alpha_of <- function(level) {
  if (!is.numeric(level) || length(level) != 1 || !isTRUE(level > 0 && level < 1)) {
    refuse("level must be one number between 0 and 1, such as 0.95.")
  }
  signif(1 - level, 14)
}
