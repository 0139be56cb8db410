# Making the Python environment.

own_environment <- "r-rcstat"
oldest_python <- "3.10"

rc_install <- function(python = NULL, envname = "r-rcstat") {
  source <- python_source()
  if (is.null(source)) {
    missing_setup(
      "This copy of the R package came without its Python part. Install it again from rcstat's ",
      "repository, with: remotes::install_git(\"<its URL>\", subdir = \"r_bridge\")"
    )
  }
  if (!reticulate::virtualenv_exists(envname)) {
    reticulate::virtualenv_create(envname, starter(python), packages = FALSE)
  } else if (!is.null(python)) {
    refuse(
      "The environment '", envname, "' has its Python already. Leave python out, or first run: ",
      "reticulate::virtualenv_remove(", deparse1(envname), ")"
    )
  }
  reticulate::virtualenv_install(envname, c(source, for_word))
  installed <- reticulate::virtualenv_python(envname)
  writeLines(fingerprint(), stamp_of(installed))
  message("rcstat is installed.", next_step(envname, installed))
  invisible(installed)
}

for_word <- "python-docx"

# What pip is given. It is never the bare name, which on a registry is someone else's.
python_source <- function() {
  folder <- system.file("python", package = "rcstat")
  if (file.exists(file.path(folder, "rcstat", "version.py"))) {
    return(folder)
  }
  # That folder is made of links, which git on Windows does not follow.
  origin <- utils::packageDescription("rcstat")
  if (!is.null(origin$RemoteUrl) && !is.null(origin$RemoteSha)) {
    paste0("git+", git_url(origin$RemoteUrl), "@", origin$RemoteSha)
  }
}

# git also takes user@host:path and plain paths, and pip needs a scheme.
git_url <- function(remote) {
  if (grepl("://", remote)) {
    return(remote)
  }
  if (grepl("^[^/\\\\:]{2,}:", remote)) {
    return(paste0("ssh://", sub(":/?", "/", remote)))
  }
  paste0("file:///", utils::URLencode(sub("^/", "", chartr("\\", "/", remote))))
}

# Commits share a version number, so the files themselves say whether an environment is current.
fingerprint <- function() {
  source <- as.character(python_source())
  files <- list.files(source, "[.](py|toml)$", recursive = TRUE, full.names = TRUE)
  if (length(files)) sort(unname(tools::md5sum(files)), method = "radix") else source
}

root_of <- function(python) dirname(dirname(python))

stamp_of <- function(python) file.path(root_of(python), "rcstat-fingerprint")

# A Python from which the environment can be made.
starter <- function(given) {
  candidates <- given
  if (is.null(given)) {
    search <- from_reticulate("virtualenv_starter")
    known <- if (!is.null(search)) search(paste0(">=", oldest_python), all = TRUE)$path
    candidates <- c(Sys.which(c("python3", "python", paste0("python3.", 14:10))), known)
  }
  for (candidate in path.expand(candidates[nzchar(candidates)])) {
    if (length(found <- usable_python(candidate))) {
      return(found)
    }
  }
  missing_setup(
    "rcstat needs Python ", oldest_python, " or later, with venv, pip and a shared library, and ",
    if (is.null(given)) "none was found" else paste0("'", given[1], "' is not that"),
    ". To get one, run: rcstat::rc_install(python = reticulate::install_python(\"3.12:latest\"))"
  )
}

# The program behind a command, if it will do. reticulate cannot work from a shim, such as pyenv's.
# It loads Python's shared library, which some builds lack, and it refuses a free-threaded build.
usable_python <- function(python) {
  code <- paste(
    "import ensurepip, glob, os, sys, sysconfig, venv",
    sprintf("assert sys.version_info >= (%s)", sub(".", ", ", oldest_python, fixed = TRUE)),
    "get = sysconfig.get_config_var",
    "assert not get('Py_GIL_DISABLED')",
    "places = [get('LIBPL'), get('LIBDIR'), sys.base_prefix, sys.base_exec_prefix]",
    "name = '/libpython' + get('py_version_short') + ('.dylib', '.so')[sys.platform != 'darwin']",
    "assert os.name == 'nt' or any(glob.glob(glob.escape(str(x)) + name + '*') for x in places)",
    "print(sys.executable)",
    sep = "; "
  )
  ask <- function() system2(python, c("-c", shQuote(code)), stdout = TRUE, stderr = FALSE)
  found <- tryCatch(ask(), warning = function(failed) NULL, error = function(absent) NULL)
  utils::tail(found, 1)
}

next_step <- function(envname, python) {
  chosen <- Sys.getenv("RETICULATE_PYTHON")
  is_chosen <- nzchar(chosen) && same_environment(chosen, python)
  steps <- if (reticulate::py_available()) " Restart R to use it."
  if (envname != own_environment && !is_chosen) {
    steps <- c(steps, " Select it with: Sys.setenv(RETICULATE_PYTHON = ", deparse1(python), ")")
  } else if (nzchar(chosen) && !is_chosen) {
    steps <- c(
      steps, " RETICULATE_PYTHON names another Python, and wins. Take it out of your .Renviron, ",
      "or run: Sys.unsetenv(\"RETICULATE_PYTHON\")"
    )
  }
  paste(steps, collapse = "")
}

same_environment <- function(first, second) {
  roots <- normalizePath(root_of(c(first, second)), mustWork = FALSE)
  roots[1] == roots[2]
}
