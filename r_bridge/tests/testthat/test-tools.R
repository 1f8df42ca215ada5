needs_python()

# emmeans finds svyglm's data by these names.
schools <- transform(schools, kind = factor(kind), town = factor(town))
design <- survey::svydesign(~psu, strata = ~s, weights = ~w, data = schools)
model <- event ~ x + kind * sex
fit <- svytrim(model, design, quasibinomial(), "weighted")
auto <- svytrim(model, design, quasibinomial())
reference <- survey::svyglm(model, design, family = quasibinomial(), epsilon = 1e-14)

# Each gives numbers from a fit.
tools <- list(
  emmeans = function(m) as.data.frame(emmeans::emmeans(m, ~ kind | sex, type = "response"))[3:4],
  weighted_emmeans = function(m) summary(emmeans::emmeans(m, ~sex, weights = "prop"))$emmean,
  emtrends = function(m) as.data.frame(emmeans::emtrends(m, ~1, "x"))[2:3],
  parameters = function(m) as.data.frame(parameters::model_parameters(m, exponentiate = TRUE))[-1],
  insight = function(m) {
    list(
      insight::get_parameters(m), insight::get_varcov(m), insight::n_obs(m),
      insight::find_terms(m), insight::model_info(m)$is_logit,
      suppressWarnings(insight::get_data(m))$x
    )
  },
  glht = function(m) {
    found <- summary(multcomp::glht(m, rbind(c(0, 0, 1, -1, 0, 0, 0))))$test
    unlist(found[c("coefficients", "sigma", "pvalues")])
  },
  mcp = function(m) coef(suppressWarnings(multcomp::glht(m, multcomp::mcp(kind = "Tukey")))),
  svypredmeans = function(m) {
    found <- svypredmeans(m, ~town)
    c(coef(found), SE(found))
  },
  anova = function(m) {
    found <- anova(stats::update(m, . ~ x + sex + kind), m, method = "Wald")
    unlist(found[c("Ftest", "df", "ddf", "p")])
  },
  accessors = function(m) {
    list(
      family(m)$link, formula(m), case.names(m), variable.names(m), deviance(m),
      dim(m$survey.design), model.frame(m)[["(weights)"]], model.matrix(m)[, ]
    )
  }
)

for (name in names(tools)) {
  test_that(paste(name, "gives svyglm's numbers, and runs on auto"), {
    run <- function(m) suppressMessages(tools[[name]](m))
    expect_equal(run(fit), run(reference), tolerance = 1e-6, ignore_attr = TRUE)
    expect_equal(lengths(run(auto)), lengths(run(fit)))
  })
}

test_that("augment has the fitted values and residuals", {
  found <- broom::augment(fit, se_fit = TRUE)
  expect_equal(as.vector(found$.fitted), unname(reference$linear.predictors))
  expect_equal(found$.resid, unname(residuals(reference)))
  expect_equal(found$.se.fit, as.vector(SE(predict(reference))), tolerance = 1e-6)
  expect_equal(broom::augment(fit, schools)$z, schools[names(fitted(reference)), "z"])
  new <- broom::augment(auto, newdata = schools[1:3, ], type.predict = "response")
  expect_equal(new$.fitted, c(NA, fitted(auto)[1:2]), ignore_attr = TRUE)
})

test_that("emmeans marks what dropped columns leave unknown", {
  gappy <- subset(design, kind != "b" | sex != "m")
  found <- suppressWarnings(svytrim(y ~ kind * sex, gappy, method = "weighted"))
  means <- summary(emmeans::emmeans(found, ~ kind * sex))$emmean
  expect_equal(means[-5], unname(coef(svyby(~y, ~ kind + sex, gappy, svymean, na.rm = TRUE))))
  expect_true(is.na(means[5]))
})

test_that("AIC and psrsq are the weighted fit's", {
  whole <- subset(design, !is.na(event) & !is.na(kind))
  ours <- svytrim(model, whole, quasibinomial())
  theirs <- do.call(svyglm, list(model, whole, family = quasibinomial(), epsilon = 1e-14))
  expect_equal(AIC(ours), AIC(theirs), tolerance = 1e-6)
  expect_equal(psrsq(ours, "Nagelkerke"), psrsq(theirs, "Nagelkerke"), tolerance = 1e-6)
  expect_equal(dim(AIC(ours, fit)), 2:3)
})

test_that("anova refuses fits that are not nested, or not of the same rows", {
  expect_error(anova(svytrim(event ~ x, design, quasibinomial()), fit), "same rows")
  expect_error(anova(svytrim(event ~ z + kind, design, quasibinomial()), fit), "other's terms")
})

test_that("every method of svyglm, glm and lm is svytrim's own, or is known to hold", {
  inherited <- fresh_r(paste(
    "of <- function(k) with(attr(methods(class = k), 'info'), generic[!isS4]);",
    "cat(sort(setdiff(c(of('svyglm'), of('glm'), of('lm')), of('svytrim'))))"
  ))
  expect_match(inherited, "^(attrassign )?svycontrast$") # later versions of survival lack the first
  if (grepl("attrassign", inherited)) {
    expect_equal(survival::attrassign(fit), survival::attrassign(reference))
  }
  for (refused in list(hatvalues, cooks.distance, rstandard, simulate, qr, alias)) {
    expect_error(refused(fit), class = "svytrim_error")
  }
})

test_that("augment() keeps the variance of the fitted values", {
  design <- svydesign(~1, weights = ~pw, data = apistrat)
  fitted <- generics::augment(svytrim(api00 ~ ell, design, method = "weighted"))$.fitted
  expect_equal(attr(fitted, "var"), as.vector(SE(predict(svyglm(api00 ~ ell, design))))^2)
})

test_that("marginaleffects averages a model with a basis", {
  needs_package("marginaleffects")
  design <- svydesign(~1, strata = ~stype, weights = ~pw, data = apistrat)
  for (formula in c(api00 ~ poly(ell, 2), api00 ~ splines::ns(ell, 3), api00 ~ scale(ell))) {
    found <- marginaleffects::avg_predictions(svytrim(formula, design, method = "FWT"), wts = TRUE)
    expect_equal(found$estimate, weighted.mean(apistrat$api00, apistrat$pw))
  }
})

test_that("broom.helpers keeps labels, and counts the rows of any design", {
  needs_package("broom.helpers")
  attr(apistrat$ell, "label") <- "English learners"
  design <- svydesign(~1, strata = ~stype, weights = ~pw, data = apistrat)
  calibrated <- subset(calibrate(design, ~1, 6194), stype == "E")
  for (each in list(as.svrepdesign(design), calibrated)) {
    table <- broom.helpers::tidy_plus_plus(svytrim(api00 ~ ell + awards, each, method = "FWT"))
    expect_true("English learners" %in% table$var_label)
    expect_equal(unname(table$n_obs[1]), sum(weights(each, "sampling")))
  }
})

test_that("parameters uses each term's own degrees of freedom", {
  needs_package("parameters", "0.23")
  design <- svydesign(~dnum, weights = ~pw, data = apiclus1)
  fit <- svytrim(api00 ~ ell + stype, design, small_sample = TRUE)
  found <- parameters::model_parameters(fit)
  expect_equal(found$CI_low, unname(confint(fit)[, 1]))
  expect_equal(found$p, fit$table$p_value)
})

test_that("an ordinal response in the alphabet's order is warned of, and the advice works", {
  design <- svydesign(~1, weights = ~pw, data = apistrat)
  expect_warning(svytrim_olr(stype ~ ell, design), "E < H < M. That is only the alphabet's")
  fit <- expect_silent(svytrim_olr(ordered(stype, levels = c("E", "M", "H")) ~ ell, design))
  expect_named(coef(fit), c("ell", "E|M", "M|H"))
})
