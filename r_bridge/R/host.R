# The way to Python, and its errors and warnings as R conditions.

protocol <- 5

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

# `python -m rcstat.r` sets the option to a function that rpy2 provides.
request <- function(operation, ...) {
  sent <- list(protocol = protocol, operation = operation, arguments = list(...))
  bytes <- encode(c(sent, watched = is_watched()))
  host <- getOption("rcstat.host")
  if (is.null(host)) host <- reticulate_host()
  reply <- decode(host(bytes))
  for (each in reply$warnings) warning(make_condition(each$kind, each$message, "warning"))
  if (identical(reply$error$kind, "KeyboardInterrupt")) interrupt()
  if (!is.null(reply$error)) stop(make_condition(reply$error$kind, reply$error$message, "error"))
  reply$value
}

# Progress bars are for a person at a console, and not for a log or a knitted document.
is_watched <- function() {
  (interactive() || isatty(stderr())) && !isTRUE(getOption("knitr.in.progress"))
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
