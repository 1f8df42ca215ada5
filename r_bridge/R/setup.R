#' Set up svytrim's Python side
#'
#' `svytrim_setup()` makes a Python environment in svytrim's own user directory, and installs in it
#' the Python source that came with this package. Only its dependencies, such as NumPy, are
#' downloaded. Run it once, and again after you update the package.
#'
#' If the environment variable `RETICULATE_PYTHON` is set, svytrim uses that Python and not this
#' environment. Install the same version there with `pip install` and the path of a clone.
#'
#' @param python A Python of version 3.11 or later to build the environment from.
#' @param source The folder that holds svytrim's `pyproject.toml`. Give the path of a clone if the
#'   package was built where symbolic links are not kept.
#' @return `svytrim_setup()` gives the path of the new Python, invisibly. `svytrim_available()`
#'   starts Python and says whether svytrim can run.
#' @examples
#' svytrim_available()
#' \dontrun{
#' svytrim_setup()
#' }
#' @export
svytrim_setup <- function(python = NULL, source = system.file("source", package = "svytrim")) {
  if (!file.exists(file.path(source, "python", "svytrim", "__init__.py"))) {
    abort("'", source, "' is not svytrim's source. Give source = the path of a clone.")
  }
  if (is.null(python)) python <- c(Filter(nzchar, Sys.which(c("python3", "python"))), "python3")[1]
  run_python(python, c("-c", "import sys; sys.exit(sys.version_info < (3, 11))"),
    "svytrim needs Python 3.11 or later. Install it, and give its path as python =."
  )
  run_python(python, c("-m", "venv", "--clear", dirname(dirname(own_python()))),
    "Python could not make an environment. On Debian or Ubuntu, install python3-venv."
  )
  message("Installing svytrim's Python side in ", dirname(dirname(own_python())))
  run_python(own_python(), c("-m", "pip", "install", "--quiet", normalizePath(source)),
    "pip could not install svytrim's dependencies; its own messages are above."
  )
  if (nzchar(Sys.getenv("RETICULATE_PYTHON"))) {
    message("RETICULATE_PYTHON is set, and comes first. Unset it to use this environment.")
  } else if (reticulate::py_available()) {
    message("Python is running already. Restart R to use this environment.")
  }
  invisible(own_python())
}

run_python <- function(python, arguments, failure) {
  # R's library path would make a pyenv Python load the system's libpython.
  env <- if (.Platform$OS.type == "unix") "LD_LIBRARY_PATH=" else character()
  if (suppressWarnings(system2(python, shQuote(arguments), env = env)) != 0) abort(failure)
}

#' @rdname svytrim_setup
#' @export
svytrim_available <- function() {
  !inherits(tryCatch(bridge(), svytrim_error = identity), "error")
}
