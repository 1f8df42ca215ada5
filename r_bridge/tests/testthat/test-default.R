# What makes a result by the default method one that can be reported.
needs_python()

complete <- transform(subset(schools, !is.na(y) & !is.na(kind)),
  grade = cut(y, c(-Inf, 1, 2, Inf)), time = exp(-y / 3), w = w^1.5
)
design <- clustered(complete)
fitters <- list(
  function(...) svytrim(event ~ kind + sex + x, design, quasibinomial(), ...),
  function(...) svytrim_olr(grade ~ kind + sex + x, design, ...),
  function(...) svytrim_multinom(grade ~ kind + sex + x, design, ...),
  function(...) svytrim_coxph(Surv(time, event == "yes") ~ kind + sex + x, design, ...)
)
parts <- c("Ftest", "df", "ddf", "p")

test_that("joint tests are the weighted fit's, and say so", {
  for (fitter in fitters) {
    auto <- quietly(fitter())
    found <- quietly(regTermTest(auto, ~kind))
    weighted <- quietly(fitter(method = "weighted"))
    expect_equal(found[parts], survey::regTermTest(weighted, ~kind)[parts])
    expect_output(print(found), "fully weighted fit")
  }
  auto <- svytrim(y ~ kind + x, design)
  expect_equal(anova(svytrim(y ~ x, design), auto)[parts], regTermTest(auto, "kind")[parts])
  expect_equal(c(regTermTest(auto, ~x)$p), auto$table$p_value[4])
  expect_match(svytrim_crosstab(~ kind + sex, design)$facts[["Test"]], "fully weighted")
})

test_that("regTermTest passes other fits to survey", {
  fit <- svyglm(api00 ~ stype + ell, svydesign(~dnum, weights = ~pw, data = apiclus2))
  expect_equal(regTermTest(fit, ~stype)[parts], survey::regTermTest(fit, ~stype)[parts])
  expect_equal(
    regTermTest(fit, ~stype, method = "LRT")$p, survey::regTermTest(fit, ~stype, method = "LRT")$p
  )
  plain <- lm(api00 ~ stype, apiclus2)
  expect_equal(regTermTest(plain, "stype", df = 9)$p, survey::regTermTest(plain, "stype", df = 9)$p)
})

test_that("a variable's margins agree with their contrasts, under any coding", {
  fit <- quietly(svytrim(event ~ kind * x + sex, design, quasibinomial()))
  ask <- function(...) unname(coef(quietly(svytrim_margins(fit, ~kind, ...))))
  risks <- ask()
  expect_equal(ask(contrast = "difference"), risks[-1] - risks[1])
  expect_equal(ask(contrast = "ratio"), risks[-1] / risks[1])
  recoded <- with_options(list(contrasts = c("contr.sum", "contr.poly")), {
    quietly(svytrim(event ~ kind * x + sex, design, quasibinomial()))
  })
  expect_equal(unname(coef(quietly(svytrim_margins(recoded, ~kind)))), risks, tolerance = 1e-6)
  line <- svytrim(y ~ x + sex, design)
  expect_equal(diff(coef(svytrim_margins(line, at = list(x = 0:2)))), rep(coef(line)[["x"]], 2),
    ignore_attr = TRUE
  )
  sexes <- svytrim_margins(line, ~sex)
  expect_equal(coef(svytrim_contrast(sexes, c(-1, 1)))[[1]], coef(line)[["sexm"]])
})

test_that("a directed interval is Python's, at any level, and agrees with its p-value", {
  for (fitter in fitters) {
    fit <- quietly(fitter(interval = "directed"))
    expect_equal(confint(fit), as.matrix(fit$table[c("conf_low", "conf_high")]), ignore_attr = TRUE)
    first <- quietly(svytrim_contrast(fit, stats::setNames(1, names(coef(fit))[2])))
    expect_equal(confint(fit, 2, 0.8), confint(first, level = 0.8), ignore_attr = TRUE)
    p <- max(coef(summary(fit))[, 4])
    expect_lt(min(abs(confint(fit, level = 1 - p))), 1e-8)
  }
  fit <- svytrim(y ~ x + z, design, interval = "directed")
  expect_equal(c(regTermTest(fit, ~z)$p), fit$table$p_value[3])
  expect_equal(confint(svytrim_slopes(fit, ~z)), confint(fit, "z"), ignore_attr = TRUE)
  expect_error(confint(fit, ddf = 9), "give df = to the fit")
  expect_error(regTermTest(fit, ~z, null = 1), "confint")
  expect_error(
    svytrim(y ~ x, design, method = "weighted", interval = "directed"), "method = 'auto'"
  )
})

test_that("the option sets the method, and a result keeps the one that it had", {
  calls <- c(fitters, list(
    function(...) svytrim_mean(~y, design, ...),
    function(...) svytrim_total(~y, design, ...),
    function(...) svytrim_ratio(~y, ~x, design, ...),
    function(...) svytrim_quantile(~y, design, ...),
    function(...) svytrim_sd(~y, design, ...),
    function(...) svytrim_crosstab(~ kind + sex, design, ...),
    function(...) svytrim_km(Surv(time, event == "yes") ~ 1, design, 0.6, ...)
  ))
  for (call in calls) {
    set <- with_options(list(svytrim.method = "weighted"), quietly(call()))
    expect_equal(coef(set), coef(quietly(call(method = "weighted"))))
  }
  fit <- with_options(list(svytrim.method = wt_trim(2)), svytrim(y ~ x, design))
  expect_equal(coef(svytrim_slopes(fit, ~x))[[1]], coef(fit)[["x"]])
  expect_equal(with_options(list(svytrim.method = "weighted"), fitters[[1]]("auto"))$method, "auto")
})

test_that("a default result gives its advice in R's words", {
  mild <- clustered(transform(complete, w = w^0.2))
  expect_match(svytrim(y ~ x, mild)$notes, "mild.*method = 'weighted'", all = FALSE)
  expect_match(svytrim_mean(~y, design)$notes, "need not add up", all = FALSE)
})

test_that("thin evidence warns, in fits, tables and tests", {
  thin <- svydesign(~1, weights = ~w, data = transform(complete,
    w = 1, group = ifelse(seq_along(y) <= 3, "rare", kind)
  ))
  expect_warning(fit <- svytrim(y ~ group + x, thin), "grouprare.*small_sample = TRUE")
  expect_warning(regTermTest(fit, ~group), "very few rows")
  expect_length(capture_warnings(regTermTest(fit, ~x)), 0)
  expect_warning(svytrim_mean(~y, thin, by = ~group), "'rare' rests on very few")
  expect_warning(svytrim_olr(grade ~ group, thin), "rests on very few|Separation")
})

test_that("slopes do not depend on the order of the rows", {
  needs_python()
  data <- transform(schools, start = ifelse(sex == "f", 20, 50))
  data <- transform(data, age = start + 1 + 45 * x)
  slopes <- function(rows) {
    fit <- svytrim(z ~ log(age - start) * sex, clustered(data[rows, ]))
    coef(svytrim_slopes(fit, ~age, by = ~sex))
  }
  expect_equal(slopes(order(data$age)), slopes(order(-data$age)), tolerance = 1e-6)
})
