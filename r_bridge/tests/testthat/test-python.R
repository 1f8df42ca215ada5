skip_on_os("windows")

why <- "tryCatch(svytrim:::bridge(), svytrim_error = function(e) cat(conditionMessage(e)))"
nothing_chosen <- c("RETICULATE_PYTHON=", "RETICULATE_PYTHON_ENV=")
empty_home <- function() paste0("R_USER_DATA_DIR=", tempfile())
python <- Sys.getenv("RETICULATE_PYTHON")

# A stand-in for Python: a script that fails for the arguments that `fails` matches.
fake_python <- function(name, fails) {
  path <- file.path(tempfile(), name)
  dir.create(dirname(path))
  writeLines(con = path, c(
    "#!/bin/sh", sprintf('case "$*" in %s) exit 1;; esac', fails),
    'if [ "$2" = venv ]; then mkdir -p "$4/bin" && cp "$0" "$4/bin/python"; fi',
    'if [ "$2" = venv ]; then echo "$4" >"$4/made-in"; fi'
  ))
  Sys.chmod(path)
  path
}

test_that("a missing Python side gets the fix", {
  expect_match(fresh_r(why, "RETICULATE_PYTHON=/no/such/python"), "unset RETICULATE_PYTHON")
  home <- tempfile()
  dir.create(file.path(home, "R/svytrim/venv/bin"), recursive = TRUE)
  file.copy(fake_python("python", "*"), file.path(home, "R/svytrim/venv/bin"))
  broken <- c(nothing_chosen, paste0("R_USER_DATA_DIR=", home))
  expect_match(fresh_r("cat(svytrim_available())", broken), "FALSE")
  skip_if(can_declare())
  expect_match(fresh_r(why, c(nothing_chosen, empty_home())), "not set up. Run svytrim_setup\\(\\)")
})

test_that("the user's choice of environment is honoured, before svytrim's own", {
  skip_if_not(file.exists(file.path(dirname(dirname(python)), "pyvenv.cfg")))
  home <- empty_home()
  setup <- sprintf("svytrim_setup('%s')", fake_python("python", "never"))
  expect_match(fresh_r(setup, c(nothing_chosen, home)), "Installing")
  chosen <- dirname(dirname(python))
  works <- "cat(svytrim_available())"
  by_call <- sprintf("reticulate::use_virtualenv('%s'); %s", chosen, works)
  expect_match(fresh_r(by_call, c(nothing_chosen, home)), "TRUE$")
  by_variable <- c("RETICULATE_PYTHON=", paste0("RETICULATE_PYTHON_ENV=", chosen), home)
  expect_match(fresh_r(works, by_variable), "TRUE$")
})

test_that("a running Python that cannot serve is named", {
  needs_python()
  code <- paste("reticulate::py_run_string('import sys; sys.modules[\"numba\"] = None');", why)
  expect_match(fresh_r(code), "running, .*python.*, cannot run.*numba.*pip install.*before other")
})

test_that("set-up tries each Python, and a failure keeps the old environment", {
  home <- empty_home()
  broken <- fake_python("python3", "*")
  offline <- fake_python("python", "*pip*")
  on_path <- function(...) {
    code <- "Sys.setenv(PATH = '%s:/bin'); cat(try(svytrim_setup(), TRUE))"
    folders <- paste(dirname(c(...)), collapse = ":")
    hide <- "assignInNamespace('python_candidates', local({ all <- svytrim:::python_candidates
      function() grep('^/(usr/)?bin', all(), value = TRUE, invert = TRUE) }), 'svytrim');"
    fresh_r(paste(gsub("\n", ";", hide), sprintf(code, folders)), c(nothing_chosen, home))
  }
  good <- fake_python("python3.12", "never")
  made <- sub(".* ", "", on_path(broken, offline, good))
  expect_equal(readLines(made), readLines(good))
  folder <- dirname(dirname(made))
  expect_equal(readLines(file.path(folder, "made-in")), folder) # as pip and activate need
  expect_match(on_path(broken, offline), "nothing was changed.*does not run.*pip could not")
  expect_equal(readLines(made), readLines(good))
  expect_match(on_path(fake_python("python", "*SHARED*")), "no shared library")
  expect_equal(list.files(dirname(dirname(dirname(made)))), "venv")
  expect_error(svytrim_setup(source = "svytrim"), "not svytrim's source")
})

test_that("no thread writes to a console such as RStudio's, which would crash R", {
  needs_python()
  wait <- c(
    "import sys, time", "from svytrim._running.parallel import progress", "sys.stderr.tty = True",
    "with progress(None, 'Clock'), progress(2, 'Steps') as bar: time.sleep(2.7); bar.update()"
  )
  code <- sprintf(
    "svytrim_available(); reticulate::py_run_string(%s); cat('alive')",
    deparse1(paste(wait, collapse = "\n"))
  )
  expect_match(fresh_r(code, "RETICULATE_REMAP_OUTPUT_STREAMS=1"), "Steps.*alive")
})

test_that("using svytrim writes nothing inside R's library, and ends quietly", {
  needs_python()
  code <- "d <- data.frame(y = sin(1:50), w = 1:5)
    design <- svydesign(~1, weights = ~w, data = d)
    cat(class(svytrim(y ~ 1, design))[1])"
  expect_match(fresh_r(gsub("\n", ";", code)), "^svytrim$")
  files <- list.files(system.file(package = "svytrim"), recursive = TRUE)
  expect_length(grep("__pycache__", files), 0)
})
