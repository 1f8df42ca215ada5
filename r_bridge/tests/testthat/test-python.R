test_that("a missing Python side gets the fix", {
  skip_on_os("windows")
  env <- c("RETICULATE_PYTHON=", paste0("R_USER_DATA_DIR=", tempfile()))
  code <- "tryCatch(svytrim:::bridge(), svytrim_error = function(e) cat(conditionMessage(e)))"
  expect_match(fresh_r(code, env), "not set up. Run svytrim_setup\\(\\)")
  expect_match(fresh_r(code, "RETICULATE_PYTHON=/no/such/python"), "unset RETICULATE_PYTHON")
})

test_that("a mismatched Python side gets the fix", {
  expect_error(check_python_side("9.9", ""), "9.9.*svytrim_setup", class = "svytrim_error")
})

test_that("set-up installs only this project's source", {
  expect_error(svytrim_setup(source = "svytrim"), "not svytrim's source")
  expect_true(file.exists(system.file("source", "pyproject.toml", package = "svytrim")))
  expect_true(file.exists(system.file("source/python/svytrim/__init__.py", package = "svytrim")))
})
