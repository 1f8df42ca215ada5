needs_python()

catalogue <- call_python("catalogue", list())
constructors <- c(
  Auto = wt_auto, Trim = wt_trim, PredictWeights = wt_predict, Pool = wt_pool, Smooth = wt_smooth
)

test_that("R can reach every method and option that Python has", {
  with_options <- Filter(length, catalogue$options)
  expect_setequal(names(constructors), names(with_options))
  for (class in names(with_options)) {
    expect_setequal(names(formals(constructors[[class]])), with_options[[class]])
  }
})

test_that("R's functions take every option of a fit, and pass it on", {
  # R sets design_df from std.errors. Only simulations turn off the judging of thin evidence.
  options <- setdiff(catalogue$fit, c("design_df", "judge"))
  passed <- function(f) intersect(names(formals(f)), all.vars(body(f)))
  expect_identical(setdiff(options, passed(svytrim)), character())
  for (f in c(svytrim_olr, svytrim_multinom, svytrim_coxph)) {
    expect_identical(setdiff(options, passed(f)), "small_sample") # it is for GLMs
  }
})

test_that("R can make every kind of table, with its options", {
  in_r <- c(survival = "km", q = "quantiles")
  named <- function(names) ifelse(names %in% names(in_r), in_r[names], names)
  for (kind in names(catalogue$tables)) {
    make <- getExportedValue("svytrim", paste0("svytrim_", named(kind)))
    options <- setdiff(catalogue$tables[[kind]], c("variables", "by", "standard"))
    expect_true(all(named(options) %in% names(formals(make))), label = kind)
    code <- deparse(make)
    given <- vapply(options, function(name) any(grepl(paste0("\\b", name, " = "), code)), NA)
    expect_true(all(given), label = kind)
  }
})

test_that("Python refuses a name that it does not know", {
  request <- prepare_again(svytrim(y ~ x, clustered()))$request
  expect_error(call_python("fit", c(request, colour = 1)), "colour")
  expect_error(call_python("fit", modifyList(request, list(options = list(colour = 1)))), "colour")
  expect_error(call_python("check_margins", c(request, list(grid = list(by = list(), colour = 1)))),
    "colour"
  )
  table <- list(kind = "mean", variables = list(), by = list(), colour = 1)
  expect_error(call_python("table_rows", list(table = table, sizes = pack(1))), "colour")
  expect_error(call_python("table_kind", list(kind = "mode")), "mode")
})

test_that("set.seed makes a fit reproducible", {
  run <- function(seed) {
    set.seed(seed)
    coef(svytrim(y ~ x, clustered(), method = wt_smooth("laplace")))
  }
  expect_identical(run(1), run(1))
  expect_false(identical(run(1), run(2)))
})

test_that("a trimmed design serves survey's own functions", {
  small <- svydesign(~1, weights = ~w, data = data.frame(w = c(0, 1, 1, 10)))
  expect_equal(unname(weights(svytrim_weights(small, wt_trim(upper = 4)))), c(0, 4, 4, 4))
  for (design in list(clustered(), as.svrepdesign(clustered()))) {
    for (method in list(wt_trim(2), wt_trim(rule = "mse"))) {
      trimmed <- quietly(svytrim_weights(design, method, if (!is.null(method$options$rule)) y ~ x))
      expect_svyglm(quietly(svytrim(y ~ x, design, method = method)), tight(y ~ x, trimmed))
    }
  }
  expect_equal(weights(trimmed, "analysis") == 0, weights(design, "analysis") == 0)
  expect_named(attr(trimmed, "trimming"), c("trimming", "mse_curve"))
  calibrated <- subset(calibrate(clustered(), ~z, c(12500, 0)), s > 1)
  expect_warning(trimmed <- svytrim_weights(calibrated, wt_trim(2)), "calibration totals")
  expect_equal(weights(trimmed) == 0, weights(calibrated) == 0)
})
