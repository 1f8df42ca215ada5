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

# The same rows, through Python's own table and formula code.
file <- tempfile(fileext = ".csv")
numeric <- vapply(schools, is.double, NA)
exact <- replace(schools, numeric, lapply(schools[numeric], sprintf, fmt = "%.17g"))
utils::write.csv(exact, file, row.names = FALSE)
reticulate::py_run_string(sprintf("
import sys
sys.dont_write_bytecode = True  # these imports are from R's library, which must stay clean
import warnings, pandas, svytrim as svt
from svytrim import *
warnings.simplefilter('ignore', svt.SvytrimWarning)
table = pandas.read_csv(r'%s')
design = svt.Design(table, 'w', strata='s', psu='psu')", file))

in_python <- function(code) {
  columns <- "[['estimate', 'std_error', 'conf_low']].to_numpy().T.ravel().tolist()"
  unlist(reticulate::py_eval(paste0(code, ".tidy()", columns)))
}

test_that("R and Python give the same numbers from the same seed", {
  methods <- c(stats::setNames(as.list(catalogue$names), sQuote(catalogue$names, FALSE)), list(
    "Trim(rule='mse', terms='x', caps=[1, 2, 3])" = wt_trim(rule = "mse", terms = "x", caps = 1:3),
    "Auto(0.2)" = wt_auto(0.2),
    "Trim(2, floor=0.5, within='sex')" = wt_trim(2, floor = 0.5, within = ~sex),
    "PredictWeights('~ z * sex', form='exponential')" = wt_predict(~ z * sex, form = "exponential"),
    "Pool(0.1, 'trim', weight_strata='s')" = wt_pool(0.1, "trim", weight_strata = "s"),
    "Pool(sampler='product_space', draws=200)" = wt_pool(sampler = "product_space", draws = 200),
    "Smooth('ar1', weight_strata=4)" = wt_smooth("ar1", weight_strata = 4),
    "Smooth('laplace', chains=2, draws=200)" = wt_smooth("laplace", chains = 2, draws = 200)
  ))
  for (code in names(methods)) {
    fit <- suppressWarnings(
      svytrim(event ~ x + kind, clustered(), binomial, methods[[code]], z > -1, seed = 3)
    )
    call <- "svt.fit('event ~ x + kind', design.subset('z > -1'), 'binomial', method=%s, seed=3)"
    found <- unname(c(coef(fit), SE(fit), confint(fit)[, 1]))
    expect_equal(found, in_python(sprintf(call, code)), tolerance = 1e-7, label = code)
  }
  for (interval in c("posterior", "replicate")) {
    fit <- svytrim(y ~ x, clustered(), method = "pool", interval = interval, seed = 3, n_jobs = 2)
    call <- sprintf("svt.fit('y ~ x', design, method='pool', interval='%s', seed=3)", interval)
    expect_equal(unname(c(coef(fit), SE(fit), confint(fit)[, 1])), in_python(call))
  }
  fit <- svytrim(y ~ x, clustered(), small_sample = TRUE)
  call <- "svt.fit('y ~ x', design, small_sample=True)"
  expect_equal(unname(c(coef(fit), SE(fit), confint(fit)[, 1])), in_python(call))
  table <- svytrim_compare(y ~ x, clustered())$table
  expect_equal(
    c(table$estimate, table$std_error, table$conf_low), in_python("svt.compare('y ~ x', design)")
  )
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
      trimmed <- svytrim_weights(design, method, if (!is.null(method$options$rule)) y ~ x)
      expect_svyglm(svytrim(y ~ x, design, method = method), tight(y ~ x, trimmed))
    }
  }
  expect_equal(weights(trimmed, "analysis") == 0, weights(design, "analysis") == 0)
  expect_named(attr(trimmed, "trimming"), c("trimming", "mse_curve"))
  calibrated <- subset(calibrate(clustered(), ~z, c(12500, 0)), s > 1)
  expect_warning(trimmed <- svytrim_weights(calibrated, wt_trim(2)), "calibration totals")
  expect_equal(weights(trimmed) == 0, weights(calibrated) == 0)
})
