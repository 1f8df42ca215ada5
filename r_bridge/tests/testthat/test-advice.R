# Advice must work: each refusal that names an argument or a call is provoked, and then obeyed.
needs_python()

design <- clustered(transform(schools, time = exp(z), died = x > 0.3))
jackknife <- as.svrepdesign(design)
fit <- suppressWarnings(svytrim(y ~ x + sex, design))
cox <- svytrim_coxph(Surv(time, died) ~ n1 + strata(sex), design)
means <- svytrim_mean(~x, design, by = ~sex)

expect_advice <- function(refused, words, followed) {
  testthat::expect_error(suppressWarnings(refused), words, fixed = TRUE)
  testthat::expect_false(is.null(suppressWarnings(followed)))
}

test_that("advice on a model's response works", {
  expect_advice(
    svytrim(town ~ x, design), "I(town == 'q')",
    svytrim(I(town == "q") ~ x, design, quasibinomial())
  )
  expect_advice(
    svytrim_olr(town ~ x, design), "factor(levels =)",
    svytrim_olr(factor(town, levels = c("q", "p")) ~ x, design)
  )
  expect_advice(
    svytrim(Surv(time, died) ~ z, design), "svytrim_coxph()",
    svytrim_coxph(Surv(time, died) ~ z, design)
  )
  expect_advice(
    svytrim_coxph(Surv(time, died) ~ z * strata(sex), design), "x:g + strata(g)",
    svytrim_coxph(Surv(time, died) ~ z:sex + strata(sex), design)
  )
  expect_advice(
    svytrim(size ~ x, design, MASS::negative.binomial(2)), 'family = "negative_binomial"',
    svytrim(size ~ x, design, family = "negative_binomial")
  )
  expect_advice(
    svytrim(time ~ x, design, "negative_binomial"), "family = 'quasipoisson'",
    svytrim(time ~ x, design, family = "quasipoisson")
  )
  expect_advice(
    svytrim(cbind(hits, size) ~ x, design), "family = 'binomial'",
    svytrim(cbind(hits, size) ~ x, design, family = "binomial")
  )
})

test_that("advice on a fit's arguments works", {
  expect_advice(
    svytrim(y ~ x, design, z > 0), "subset = z > 0", svytrim(y ~ x, design, subset = z > 0)
  )
  expect_advice(svytrim(y ~ x, design, degf = TRUE), "df =", svytrim(y ~ x, design, df = 9))
  expect_advice(
    svytrim(y ~ x, design, method = "ridge"), "wt_pool()",
    svytrim(y ~ x, design, method = wt_pool())
  )
  expect_advice(
    svytrim(y ~ x, jackknife, small_sample = TRUE), "leave small_sample = TRUE out",
    svytrim(y ~ x, jackknife)
  )
  expect_advice(
    svytrim_quantile(~x, design, 0.5, method = "pool"), "method = 'auto'",
    svytrim_quantile(~x, design, 0.5, method = "auto")
  )
  expect_advice(
    svytrim_weights(design, wt_trim(rule = "mse")), "formula =",
    svytrim_weights(design, wt_trim(rule = "mse"), formula = y ~ x)
  )
})

test_that("advice on lonely PSUs works", {
  lonely <- clustered(schools[schools$psu > 3, ])
  under <- function(rule) {
    usual <- options(survey.lonely.psu = rule)
    on.exit(options(usual))
    svytrim_mean(~x, lonely)
  }
  expect_advice(under("fail"), "options(survey.lonely.psu = 'remove')", under("remove"))
  for (rule in c("certainty", "adjust", "average")) expect_advice(under("fail"), rule, under(rule))
})

test_that("advice on margins works", {
  expect_advice(svytrim_margins(fit, "x"), "at =", svytrim_margins(fit, "x", at = list(x = 0:1)))
  expect_advice(svytrim_margins(fit, "x"), "svytrim_slopes()", svytrim_slopes(fit, "x"))
  expect_advice(
    svytrim_margins(fit, at = list(0.5)), "list(age = 30)", svytrim_margins(fit, at = list(x = 0.5))
  )
  step <- suppressWarnings(svytrim(y ~ I(size > 2), design))
  expect_advice(
    svytrim_slopes(step, "size"), "svytrim_margins(at =)",
    svytrim_margins(step, at = list(size = 2:3))
  )
  expect_advice(svytrim_margins(cox), "time =", svytrim_margins(cox, time = 1))
  expect_advice(
    svytrim_margins(cox, "sex", time = 1), "by =", svytrim_margins(cox, by = ~sex, time = 1)
  )
})

test_that("advice on results works", {
  expect_advice(deviance(cox), "svytrim_statistics(fit)", svytrim_statistics(cox))
  expect_advice(logLik(fit), "regTermTest(fit, ~term)", regTermTest(fit, ~sex))
  expect_advice(means + 1, "svytrim_contrast()", svytrim_contrast(means, c(1, -1)))
  expect_advice(ftable(svytrim_mean(~x, design)), "by =", ftable(means))
  ranked <- suppressWarnings(svytrim(y ~ rank(x), design))
  updated <- suppressWarnings(svytrim(y ~ place, update(design, place = rank(x))))
  expect_advice(
    predict(ranked, data.frame(x = 0.5)), "update()", predict(updated, data.frame(place = 9))
  )
})
