# The bridge to Python: finding it, and carrying data and conditions across.

state <- new.env()

abort <- function(...) stop(errorCondition(paste0(...), class = "svytrim_error"))

warn_each <- function(messages, codes = NULL) {
  for (k in seq_along(messages)) {
    warning(warningCondition(messages[[k]], code = codes[k], class = "svytrim_warning"))
  }
}

# svytrim's own Python source comes with this package, and needs only these beside it.
python_needs <- c(
  "joblib>=1.4", "numba>=0.60", "numpy>=1.26", "scipy>=1.15", "threadpoolctl>=3.5", "tqdm>=4.66",
  # Only weighting, writing and simulation load these.
  "formulaic>=1.1,<2", "pandas>=2.2", "pyarrow>=15", "pyreadstat>=1.3.4"
)

can_declare <- function() utils::packageVersion("reticulate") >= "1.41"

.onLoad <- function(libname, pkgname) { # nolint: object_name_linter.
  register_refusals()
  register_with_marginaleffects()
  if (can_declare()) {
    # Once its Python runs, reticulate refuses a version for NumPy, which it has asked for itself.
    needs <- sub("^numpy.*", "numpy", python_needs)
    getExportedValue("reticulate", "py_require")(needs, python_version = ">=3.11")
  }
}

own_python <- function() {
  inside <- if (.Platform$OS.type == "windows") "Scripts/python.exe" else "bin/python"
  file.path(tools::R_user_dir("svytrim"), "venv", inside)
}

# How the user has chosen a Python, if at all.
python_choice <- function() {
  set <- Filter(nzchar, Sys.getenv(c("RETICULATE_PYTHON", "RETICULATE_PYTHON_ENV")))
  if (length(set)) {
    return(paste0("unset ", names(set)[1], " (now ", set[[1]], ")"))
  }
  asked <- get0(".globals", asNamespace("reticulate"))$required_python_version
  if (length(asked)) paste0("remove the use_python() or use_virtualenv() that asks for ", asked)
}

# Starts Python on first use: the user's choice, or svytrim_setup()'s, or one that reticulate makes.
bridge <- function() {
  if (is.null(state$bridge)) {
    running <- reticulate::py_available()
    choice <- python_choice()
    unchosen <- !running && is.null(choice)
    if (unchosen && !file.exists(own_python()) && !can_declare()) {
      abort(
        "svytrim's Python side is not set up. Run svytrim_setup() once, or update reticulate to ",
        "1.41 or later, which needs no set-up."
      )
    }
    start <- function() {
      if (unchosen && file.exists(own_python())) reticulate::use_python(own_python(), TRUE)
      load_bridge()
    }
    state$bridge <- tryCatch(start(), error = function(e) wrong_python(e, running, choice))
  }
  state$bridge
}

# Compiled code goes in the user's cache, since a package must not write inside R's library.
cache_elsewhere <- function(code) {
  modules <- list(reticulate::import("sys"), reticulate::import("numba.core.config"))
  settings <- c("pycache_prefix", "CACHE_DIR")
  usual <- Map(reticulate::py_get_attr, modules, settings)
  on.exit(Map(reticulate::py_set_attr, modules, settings, usual))
  Map(reticulate::py_set_attr, modules, settings, tools::R_user_dir("svytrim", "cache"))
  code
}

load_bridge <- function() {
  reticulate::py_run_string(local = TRUE, "
import sys
if sys.version_info < (3, 11):
    raise ImportError('it is older than Python 3.11')
import joblib, numba, numpy, scipy, tqdm")
  load <- function(name) {
    cache_elsewhere(reticulate::import_from_path(name, system.file("python", package = "svytrim")))
  }
  found <- load("svytrim")$`__version__`
  if (found != utils::packageVersion("svytrim")) stop("it has loaded svytrim ", found, " already")
  load("svytrim._estimators.mcmc.kernels") # numba chooses their cache as they load
  load("svytrim._estimators.mcmc.cache")
  load("svytrim._bridge.calls")
}

wrong_python <- function(error, running, choice) {
  cause <- sub("\n.*", "", conditionMessage(error))
  again <- c("run svytrim_setup()", choice, if (running) "use svytrim before other Python code")
  advice <- paste0(toString(again), ", and restart R.")
  if (!reticulate::py_available()) abort("Python could not start (", cause, "). Please ", advice)
  path <- reticulate::py_config()$python
  abort(
    "The Python that is running, ", path, ", cannot run svytrim (", cause, "). Either install ",
    "what it lacks, with\n  ", path, " -m pip install ", paste(dQuote(python_needs, FALSE),
      collapse = " "
    ), "\nor ", advice
  )
}

call_python <- function(name, request) {
  answer <- bridge()$call(name, request)
  warn_each(unlist(answer$warnings), unlist(answer$raised))
  if (!is.null(answer$missing)) {
    wrong_python(simpleError(paste("it lacks", answer$missing)), FALSE, python_choice())
  }
  if (!is.null(answer$error)) abort(answer$error)
  value <- unpack(answer$value)
  warn_each(value$warnings, unlist(answer$codes))
  value
}

# Arrays cross as raw bytes. reticulate 1.28 cannot convert them under NumPy 2, and old versions
# corrupt integer, logical and character NAs; so nothing that crosses holds an NA either.
pack <- function(x) {
  list(bytes = writeBin(as.double(x), raw()), dim = if (is.matrix(x)) dim(x) else length(x))
}

unpack <- function(x) {
  if (!is.list(x)) {
    return(x)
  }
  if (!is.raw(x[["bytes"]])) {
    return(if (length(x)) lapply(x, unpack))
  }
  values <- readBin(x$bytes, "double", prod(x$dim))
  if (length(x$dim) > 1) dim(values) <- x$dim
  values
}

drop_null <- function(x) Filter(Negate(is.null), x)
