needs_python()

# The same rows, through Python's own table and formula code.
schools <- transform(
  schools,
  time = exp(z),
  died = 1 * (hits > 1),
  rare = 1 * (seq_along(x) %in% c(7, 100, 300)),
  said = ifelse(x > 0.4, "No", "Maybe"),
  band = ifelse(x > 0.9, "high", "low"),
  one = 1
)
file <- tempfile(fileext = ".csv")
numeric <- vapply(schools, is.double, NA)
exact <- replace(schools, numeric, lapply(schools[numeric], sprintf, fmt = "%.17g"))
utils::write.csv(exact, file, row.names = FALSE)
reticulate::py_run_string(sprintf(
  "
import sys
sys.dont_write_bytecode = True  # these imports are from R's library, which must stay clean
import warnings, pandas, svytrim as svt
from svytrim import *
table = pandas.read_csv(r'%s')
design = svt.Design(table, 'w', strata='s', psu='psu')
def with_codes(code):
    with warnings.catch_warnings(record=True, action='always', category=SvytrimWarning) as caught:
        found = eval(code).tidy()[['estimate', 'std_error', 'conf_low']].to_numpy().T.ravel()
    ours = [each.message.args[0] for each in caught if each.category is SvytrimWarning]
    return {'numbers': found.tolist(), 'codes': [getattr(text, 'code', '') for text in ours]}
",
  file
))

python <- reticulate::import_main()
in_python <- function(code) unlist(python$with_codes(code)$numbers)

test_that("R and Python give the same numbers from the same seed", {
  names <- call_python("catalogue", list())$names
  methods <- c(
    stats::setNames(as.list(names), sQuote(names, FALSE)),
    list(
      "Trim(rule='mse', terms='x', caps=[1, 2, 3])" = wt_trim(
        rule = "mse",
        terms = "x",
        caps = 1:3
      ),
      "Auto(0.2)" = wt_auto(0.2),
      "Trim(2, floor=0.5, within='sex')" = wt_trim(2, floor = 0.5, within = ~sex),
      "PredictWeights('~ z * sex', form='exponential')" = wt_predict(
        ~ z * sex,
        form = "exponential"
      ),
      "Pool(0.1, 'trim', weight_strata='s')" = wt_pool(0.1, "trim", weight_strata = "s"),
      "Pool(sampler='product_space', draws=200)" = wt_pool(sampler = "product_space", draws = 200),
      "Smooth('ar1', weight_strata=4)" = wt_smooth("ar1", weight_strata = 4),
      "Smooth('laplace', chains=2, draws=200)" = wt_smooth("laplace", chains = 2, draws = 200)
    )
  )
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
    c(table$estimate, table$std_error, table$conf_low),
    in_python("svt.compare('y ~ x', design)")
  )
})

# Tables come in another order in R, so each column is sorted.
expect_as_in_python <- function(in_r, code) {
  codes <- character()
  found <- withCallingHandlers(suppressMessages(in_r), svytrim_warning = function(w) {
    codes <<- c(codes, c(w$code, "")[1])
    invokeRestart("muffleWarning")
  })
  theirs <- python$with_codes(code)
  sorted <- function(x) c(apply(matrix(unlist(x), ncol = 3), 2, sort, na.last = TRUE))
  numbers <- found$table[c("estimate", "std_error", "conf_low")]
  testthat::expect_equal(sorted(numbers), sorted(theirs$numbers), tolerance = 1e-6, label = code)
  testthat::expect_equal(sort(codes), sort(as.character(theirs$codes)), label = code)
  invisible(codes)
}

design <- clustered(schools)

test_that("models and tables have Python's numbers, and its warnings", {
  same <- expect_as_in_python
  expect_equal(
    same(svytrim(rare ~ x, design, binomial), "fit('rare ~ x', design, 'binomial')"),
    "few_units"
  )
  expect_length(same(svytrim(said ~ z, design, binomial), "fit('said ~ z', design, 'binomial')"), 1)
  same(svytrim(y ~ x + I(2 * x), design), "fit('y ~ x + I(2 * x)', design)")
  same(
    svytrim(time ~ x, design, inverse.gaussian("log")),
    "fit('time ~ x', design, 'inverse_gaussian', link='log')"
  )
  same(
    svytrim(hits ~ x, design, quasi("log", "mu^2")),
    "fit('hits ~ x', design, 'quasigamma', link='log')"
  )
  same(svytrim_olr(hits ~ x, design), "fit('hits ~ x', design, 'ordinal')")
  among <- same(
    svytrim_coxph(Surv(time, died) ~ I(time > 1) + x, design),
    "fit('Surv(time, died) ~ I(time > 1) + x', design, 'cox')"
  )
  expect_gt(length(among), 0)
  same(
    svytrim_coxph(Surv(x, x + time - 0 * z, died) ~ x, design),
    "fit('Surv(x, x + time - 0 * z, died) ~ x', design, 'cox')"
  )
  same(
    svytrim_margins(svytrim(said ~ sex, design, binomial), ~sex),
    "fit('said ~ sex', design, 'binomial').margins('sex')"
  )
  same(svytrim_mean(~rare, design, by = ~kind), "mean('rare', design, by='kind')")
  same(svytrim_total(~kind, design, subset = s > 2), "total('kind', design.subset('s > 2'))")
  same(svytrim_ratio(~hits, ~size, design, by = ~sex), "ratio('hits', 'size', design, by='sex')")
  same(svytrim_quantile(~y, design, 0.99), "quantile('y', design, 0.99)")
  same(svytrim_sd(~y, design, by = ~s), "sd('y', design, by='s')")
  same(
    svytrim_mean(~y, design, by = ~sex, standardize = list(kind = c(a = 1, b = 2, c = 5))),
    "mean('y', design, by='sex', standardize={'kind': dict(a=1, b=2, c=5)})"
  )
  for (percent in c("cell", "row", "column")) {
    code <- sprintf("crosstab('kind', 'sex', design, percent='%s')", percent)
    same(table <- svytrim_crosstab(~ kind + sex, design, percent = percent), code)
    expect_equal(
      table$test[["p_value"]],
      reticulate::py_eval(paste0("float(", code, ".test.p_value)"))
    )
  }
  same(
    svytrim_km(Surv(time, died) ~ sex + strata(kind), design, times = 1:2),
    "survival('Surv(time, died)', design, by=['sex', 'strata(kind)'], times=[1, 2])"
  )
  same(
    svytrim_compare(svytrim_mean(~y, design, by = ~sex)),
    "mean('y', design, by='sex').compare()"
  )
})

test_that("so do designs that svytrim has weighted, with replicates and without", {
  targets <- list(sex = c(f = 60, m = 40), band = c(high = 30, low = 70))
  rake <- "rake({'sex': dict(f=60, m=40), 'band': dict(high=30, low=70)}"
  steps <- list(
    function(d) svytrim_rake(d, targets),
    function(d) svytrim_rake(d, targets, cap = 5, floor = 0.2, within = ~town),
    function(d) svytrim_rake(d, list(kind = c(a = 1, b = 2, c = 3)), missing = "keep"),
    function(d) svytrim_weights(svytrim_rake(d, targets), 2),
    function(d) svytrim_weights(svytrim_rake(d, targets), wt_auto(), outcomes = ~ x + town),
    function(d) svytrim_nonresponse(d, z > 1, by = ~ s + sex),
    function(d) svytrim_nonresponse(d, z > -1, model = ~ x + sex, ineligible = z < -2),
    function(d) svytrim_nonresponse(d, ~ z > 0, model = ~x, classes = 3, unknown = ~ z < -1),
    function(d) svytrim_rake(svytrim_nonresponse(d, died, by = ~1), targets, cap = 6),
    function(d) subset(svytrim_nonresponse(d, z > -1, by = ~sex), town == "p")
  )
  names(steps) <- c(
    paste0(rake, ")"),
    paste0(rake, ", cap=5, floor=0.2, within='town')"),
    "rake({'kind': dict(a=1, b=2, c=3)}, missing='keep')",
    paste0(rake, ").trim(2)"),
    paste0(rake, ").trim('auto', outcomes=['x', 'town'])"),
    "nonresponse('z > 1', by=['s', 'sex'])",
    "nonresponse('z > -1', model='x + sex', ineligible='z < -2')",
    "nonresponse('z > 0', model='x', classes=3, unknown='z < -1')",
    paste0("nonresponse('died', by=[]).", rake, ", cap=6)"),
    "nonresponse('z > -1', by='sex').subset('town == \"p\"')"
  )
  for (code in names(steps)) {
    step <- steps[[code]]
    expect_as_in_python(svytrim(y ~ x, step(design)), sprintf("fit('y ~ x', design.%s)", code))
    expect_as_in_python(
      svytrim_mean(~y, as.svrepdesign(step(design)), by = ~kind, method = wt_trim(within = ~s)),
      sprintf("mean('y', design.%s.with_replicates(), by='kind', method=Trim(within='s'))", code)
    )
  }
})

test_that("a cap on supplied replicates warns in both", {
  made <- as.svrepdesign(design)
  python$replicates <- lapply(asplit(weights(made, "analysis"), 2), as.vector)
  supplied <- paste(
    "Design(table.assign(**{f'r{k}': own for k, own in enumerate(replicates)}), 'w',",
    "replicates=Replicates('r[0-9]+', 'other', scale=0.75))"
  )
  code <- sprintf("mean('x', %s, method=Trim(2))", supplied)
  expect_equal(
    expect_as_in_python(svytrim_mean(~x, made, method = wt_trim(2)), code),
    "unknown_totals"
  )
})

test_that("R's data are Python's", {
  for (name in c("nass_cds", "poll")) {
    reticulate::py_run_string(sprintf("datasets.%s().to_csv(r'%s', index=False)", name, file))
    own <- getExportedValue("svytrim", name)
    classes <- sub("factor", "character", vapply(own, class, ""))
    theirs <- utils::read.csv(file, colClasses = classes, na.strings = "")
    expect_equal(lapply(own, as.vector), as.list(theirs))
  }
})

test_that("the README's first example and its simulation give Python's figures", {
  crashes <- subset(nass_cds, injSeverity <= 4)
  reticulate::py_run_string("crashes = datasets.nass_cds().query('injSeverity <= 4')")
  expect_as_in_python(
    svytrim(
      dead ~ seatbelt + airbag + sex,
      svydesign(~psu, weights = ~weight, data = crashes),
      binomial
    ),
    "fit('dead ~ seatbelt + airbag + sex', Design(crashes, 'weight', psu='psu'), 'binomial')"
  )
  model <- "injSeverity ~ seatbelt + airbag + sex + ageOFocc"
  study <- svytrim_simulate(
    model,
    svydesign(~1, weights = ~weight, data = crashes),
    methods = c("TWT3", "PWTF2", "smooth", "auto"),
    n = 10000,
    samples = 20,
    seed = 1
  )
  theirs <- reticulate::py_eval(paste0(
    "simulate(Design(crashes, 'weight'), '",
    model,
    "', methods=['TWT3', 'PWTF2', 'smooth', 'auto'],",
    "n=10000, samples=20, seed=1).tidy()[['bias', 'ratio', 'coverage']].to_dict('list')"
  ))
  expect_equal(as.list(study$table[names(theirs)]), theirs, tolerance = 1e-6)
})

test_that("a methods section is Python's", {
  weighted <- svytrim_rake(suppressMessages(svytrim_nonresponse(design, died, by = ~sex)), list(
    band = c(high = 30, low = 70)
  ))
  code <- "design.nonresponse('died', by='sex').rake({'band': dict(high=30, low=70)})"
  fit <- quietly(svytrim(y ~ x + sex, weighted))
  theirs <- sprintf("fit('y ~ x + sex', %s)", code)
  cases <- list(fit, quietly(svytrim_margins(fit, ~sex)), quietly(svytrim_mean(~kind, weighted)))
  names(cases) <- c(theirs, paste0(theirs, ".margins('sex')"), sprintf("mean('kind', %s)", code))
  python$warnings$simplefilter("ignore", python$SvytrimWarning)
  for (call in names(cases)) {
    expected <- reticulate::py_eval(paste0(call, ".methods_text()"))
    expect_equal(as.character(svytrim_methods_text(cases[[call]])), expected)
  }
  calibrated <- calibrate(design, ~x, c(12000, 6000))
  capped <- quietly(svytrim(y ~ x, quietly(svytrim_weights(calibrated, 3))))
  expect_match(svytrim_methods_text(capped), "calibrated by R's survey.*capped at 3 times")
  expect_match(format(citation("svytrim"), "text"), "svytrim: Survey Regression")
})
