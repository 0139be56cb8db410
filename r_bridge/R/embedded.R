# What Python calls when it hosts R.

# Run a script as Rscript would, and return its exit status.
run_script <- function(path) {
  options(warn = 1)
  # R's own quit would end the process under Python's feet.
  leave <- function(save = "default", status = 0, ...) invokeRestart("rcstat_quit", status)
  overrides <- do.call("attach", list(NULL, name = "rcstat:script"))
  list2env(list(quit = leave, q = leave), overrides)
  fail <- function(error) {
    message("Error: ", conditionMessage(error))
    1
  }
  run <- function() {
    source(path, print.eval = TRUE)
    0
  }
  interrupted <- function(condition) 130
  withRestarts(tryCatch(run(), error = fail, interrupt = interrupted), rcstat_quit = identity)
}

fit_for_python <- function(arguments, data) {
  kinds <- messages <- character()
  note <- function(warning) {
    kinds <<- c(kinds, c(warning$kind, "RCStatWarning")[1])
    messages <<- c(messages, conditionMessage(warning))
    invokeRestart("muffleWarning")
  }
  attempt <- function() {
    arguments$formula <- as.formula(arguments$formula, env = globalenv())
    call <- as.call(c(quote(rc_fit), arguments, data = quote(data)))
    eval(call, list(data = data), globalenv())
  }
  stopped <- function(condition) kinds <<- "KeyboardInterrupt"
  fit <- tryCatch(
    withCallingHandlers(attempt(), warning = note),
    error = identity, interrupt = stopped
  )
  list(fit, if (inherits(fit, "error")) conditionMessage(fit) else character(), kinds, messages)
}

# Call a function of the scripts under inst/ on encoded plain data, and encode its value.
call_script <- function(files, name, bytes) {
  scripts <- new.env(parent = globalenv())
  for (file in files) sys.source(system.file(file, package = "rcstat", mustWork = TRUE), scripts)
  encode(do.call(scripts[[name]], decode(bytes)))
}
