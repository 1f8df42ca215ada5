needs_python()

whole <- clustered(stats::na.omit(schools))
designs <- list(
  clusters = whole,
  calibrated = calibrate(whole, ~x, c(10000, 5000)),
  jackknife = as.svrepdesign(whole)
)

expect_survey <- function(ours, theirs) {
  testthat::expect_equal(coef(ours), coef(theirs))
  testthat::expect_equal(SE(ours), unlist(SE(theirs)), ignore_attr = TRUE, tolerance = 1e-6)
}

for (name in names(designs)) {
  design <- designs[[name]]
  test_that(paste("weighted tables are survey's:", name), {
    for (x in c(~y, ~ kind + z, ~flag)) {
      expect_survey(svytrim_mean(x, design, method = "weighted"), svymean(x, design))
      ours <- svytrim_total(x, design, ~ sex + town, "weighted")
      expect_survey(ours, svyby(x, ~ sex + town, design, svytotal))
    }
    ours <- svytrim_ratio(~hits, ~size, design, ~sex, "weighted")
    expect_survey(ours, svyby(~hits, ~sex, design, svyratio, denominator = ~size))
    ours <- svytrim_quantile(~y, design, c(0.3, 0.6), method = "weighted")
    theirs <- svyquantile(~y, design, c(0.3, 0.6))
    expect_survey(ours, theirs)
    expect_equal(confint(ours), confint(theirs), ignore_attr = TRUE)
    ours <- svytrim_mean(~ as.numeric(flag), design, method = "weighted")
    theirs <- svyciprop(~flag, design, method = "beta", level = 0.8)
    expect_equal(c(confint(ours, level = 0.8)), attr(theirs, "ci"), ignore_attr = TRUE)
    ours <- svytrim_crosstab(~ kind + size, design, "weighted")
    expect_equal(coef(ours), c(prop.table(svytable(~ kind + size, design))), ignore_attr = TRUE)
    theirs <- svychisq(~ kind + size, design)
    expect_equal(ours$test, with(theirs, c(statistic, parameter, p.value)), ignore_attr = TRUE)
  })
}

test_that("contrasts use the whole covariance, and auto bounds them", {
  theirs <- svyby(~ y + z, ~kind, whole, svymean, covmat = TRUE)
  ours <- svytrim_mean(~ y + z, whole, ~kind, "weighted")
  expect_equal(vcov(ours), vcov(theirs), ignore_attr = TRUE)
  gaps <- list(one = c(`a:y` = 1, `b:z` = -1), two = c(`c:y` = 2))
  expected <- structure(svycontrast(theirs, gaps), influence = NULL)
  expect_equal(svycontrast(ours, gaps), expected)
  expect_survey(svytrim_contrast(ours, gaps), expected)
  auto <- svytrim_contrast(svytrim_mean(~ y + z, whole, ~kind, wt_auto(0.1)), gaps)
  expect_lte(max(abs(coef(auto) - coef(expected)) / SE(expected)), 0.1)
  expect_equal(auto$table$weighted, unname(coef(expected)))
  expect_error(svytrim_contrast(ours, c(q = 1)), "no estimate 'q'")
})

test_that("missing values, a subset and awkward cells do not stop a table", {
  design <- update(clustered(), cell = ifelse(psu == 1, "alone", kind))
  expect_warning(
    found <- svytrim_mean(~y, design, ~ cell + sex, subset = psu > 1 | sex == "f"), "one PSU"
  )
  expect_equal(found$table$flag[c(2, 6)], c("no standard error", "no rows"))
  expected <- svymean(~y, subset(design, cell == "b" & sex == "m"), na.rm = TRUE)
  expect_equal(found$table$weighted[7], coef(expected)[[1]])
  expect_output(print(found), "Mean of y by cell \\+ sex.*39 with missing")
  expect_error(svytrim_mean(~y, design, na.rm = FALSE), "lack a variable")
  expect_error(svytrim_quantile(~kind, design), "no number")
  expect_error(svytrim_mean("y", design), "one-sided formula")
  expect_named(broom::tidy(found)[1:5], c("cell", "sex", "term", "estimate", "std.error"))
})

test_that("a large table makes its covariance only on demand", {
  rows <- data.frame(w = 1:3, y = sin(1:3030), cell = rep(1:1010, each = 3))
  found <- quietly(svytrim_mean(~y, svydesign(~1, weights = ~w, data = rows), ~cell))
  expect_null(found$covariance)
  expect_equal(sqrt(diag(vcov(found))), SE(found))
})

test_that("imputations combine as in mitools", {
  copies <- lapply(1:3, function(k) transform(stats::na.omit(schools), y = y + sin(k * x)))
  design <- clustered(mitools::imputationList(copies))
  theirs <- mitools::MIcombine(with(design, svyby(~y, ~sex, svymean, covmat = TRUE)))
  expect_equal(vcov(svytrim_mean(~y, design, ~sex, "weighted")), vcov(theirs), ignore_attr = TRUE)
})

test_that("quantiles come in the order asked for, and a level for NA counts", {
  design <- clustered()
  q <- c(0.75, 0.1, 0.25)
  expect_equal(
    coef(svytrim_quantile(~x, design, q, method = "weighted")), coef(svyquantile(~x, design, q))
  )
  expect_equal(
    coef(svytrim_mean(~ addNA(kind), design, method = "weighted")),
    coef(svymean(~ addNA(kind), design))
  )
})
