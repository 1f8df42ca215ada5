# The bridge to Python: finding it, and carrying data and conditions across.

state <- new.env()

abort <- function(...) stop(errorCondition(paste0(...), class = "svytrim_error"))

warn_each <- function(messages) {
  for (text in messages) warning(warningCondition(text, class = "svytrim_warning"))
}

own_python <- function() {
  inside <- if (.Platform$OS.type == "windows") "Scripts/python.exe" else "bin/python"
  file.path(tools::R_user_dir("svytrim"), "venv", inside)
}

# Starts Python on first use. RETICULATE_PYTHON comes first, then svytrim_setup()'s environment.
bridge <- function() {
  if (!is.null(state$bridge)) {
    return(state$bridge)
  }
  chosen <- Sys.getenv("RETICULATE_PYTHON")
  if (!nzchar(chosen) && !reticulate::py_available()) {
    if (!file.exists(own_python())) {
      abort(
        "svytrim's Python side is not set up. Run svytrim_setup() once, or point ",
        "RETICULATE_PYTHON at a Python that has it."
      )
    }
    reticulate::use_python(own_python(), required = TRUE)
  }
  found <- tryCatch(error = identity, {
    reticulate::import("svytrim._public") # the package alone would load none of its needs
    reticulate::import("svytrim")$`__version__`
  })
  check_python_side(found, chosen)
  state$bridge <- reticulate::import("svytrim._bridge.calls")
  state$bridge
}

check_python_side <- function(found, chosen) {
  wanted <- as.character(utils::packageVersion("svytrim"))
  if (identical(found, wanted)) {
    return(invisible())
  }
  fault <- if (inherits(found, "error")) {
    paste0("Python cannot load svytrim (", sub("\n.*", "", conditionMessage(found)), ").")
  } else {
    paste0("Python has svytrim ", found, ", but the R package needs ", wanted, ".")
  }
  unset <- if (nzchar(chosen)) paste0(", unset RETICULATE_PYTHON (now ", chosen, ")")
  abort(fault, " Run svytrim_setup()", unset, " and restart R.")
}

call_python <- function(name, request) {
  answer <- bridge()$call(name, request)
  warn_each(unlist(answer$warnings))
  if (!is.null(answer$error)) abort(answer$error)
  value <- unpack(answer$value)
  if (length(value$warnings)) value$warnings <- gsub("=True", " = TRUE", value$warnings)
  warn_each(value$warnings)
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
