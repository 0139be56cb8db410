# Finding a Python through reticulate, and seeing that it has the matching rcstat.

session <- new.env()

# Neither of these starts Python, so the user may still choose one.
.onLoad <- function(libname, pkgname) {
  # marginaleffects takes only the classes that it has been told of.
  known <- getOption("marginaleffects_model_classes")
  options(marginaleffects_model_classes = union(known, "rcstat_slopes"))
  if (!is.null(getOption("rcstat.host")) || reticulate::py_available()) {
    return()
  }
  reticulate::import("rcstat", delay_load = list(environment = own_environment))
  declare <- from_reticulate("py_require")
  if (!is.null(declare) && !is.null(source <- python_source())) {
    declare(c(source, for_word), python_version = paste0(">=", oldest_python))
  }
}

# A function that older releases lack.
from_reticulate <- function(name) get0(name, asNamespace("reticulate"), inherits = FALSE)

reticulate_host <- function() {
  if (is.null(session$service)) session$service <- connect()
  function(request) reticulate::py_to_r(session$service$answer(request))
}

connect <- function() {
  if (!reticulate::py_available()) start_python()
  python <- reticulate::py_config()$python
  modules <- tryCatch(
    lapply(c("rcstat", "rcstat.r.service"), reticulate::import, convert = FALSE),
    error = function(error) {
      cause <- sub("\n.*", "", conditionMessage(error))
      missing_setup("Python cannot import rcstat (", cause, "). ", remedy(python))
    }
  )
  check_match(reticulate::py_to_r(modules[[1]]$`__version__`), python)
  modules[[2]]
}

start_python <- function() {
  chosen <- Sys.getenv("RETICULATE_PYTHON")
  if (chosen != "managed") {
    choose_python(chosen)
  } else if (is.null(from_reticulate("py_require"))) {
    # This reticulate manages no environment, so ours is the managed one.
    Sys.unsetenv("RETICULATE_PYTHON")
    on.exit(Sys.setenv(RETICULATE_PYTHON = "managed"))
    choose_python("")
  }
  if (!reticulate::py_available(initialize = TRUE)) {
    missing_setup("Python did not start: reticulate::py_config() says why. ", remedy(NULL))
  }
}

# A Python that reticulate merely came upon gives way to ours. One that was asked for does not.
choose_python <- function(chosen) {
  found <- tryCatch(reticulate::py_discover_config("rcstat", own_environment), error = identity)
  if (!is.null(found$required_module_path)) {
    return()
  }
  asked <- nzchar(chosen) || any(grepl("use_python|RETICULATE_PYTHON_ENV", found$forced))
  if (!asked && reticulate::virtualenv_exists(own_environment)) {
    reticulate::use_virtualenv(own_environment, required = TRUE)
  } else if (is.null(found$python) || !asked) {
    at <- if (nzchar(chosen)) paste0(" at '", chosen, "'")
    missing_setup("No Python with rcstat was found", at, ". ", remedy(NULL))
  }
}

check_match <- function(version, python) {
  ours <- utils::packageVersion("rcstat")
  theirs <- numeric_version(version, strict = FALSE)
  differ <- paste0("The R package is rcstat ", ours, ", but Python has ", version, ". ")
  if (isTRUE(theirs < ours)) missing_setup(differ, remedy(python))
  # A newer Python still answers all that an older R package asks.
  if (!isTRUE(theirs == ours)) {
    caution(differ, remedy(python))
  } else if (file.exists(stamp_of(python)) && !is.null(python_source())) {
    if (!identical(readLines(stamp_of(python)), fingerprint())) {
      caution("Python's rcstat came from another copy of the R package. ", remedy(python))
    }
  }
}

# The line of R that mends the Python in use. Nothing is ever installed into a system's Python.
remedy <- function(python) {
  line <- "rcstat::rc_install()"
  if (!is.null(python) && file.exists(file.path(root_of(python), "pyvenv.cfg"))) {
    if (basename(root_of(python)) != own_environment) {
      line <- paste0("rcstat::rc_install(envname = ", deparse1(root_of(python)), ")")
    }
  } else if (nzchar(Sys.getenv("RETICULATE_PYTHON"))) {
    line <- paste("Sys.unsetenv(\"RETICULATE_PYTHON\");", line)
  }
  paste0(if (is.null(python)) "Run: " else "Restart R, and run: ", line)
}
