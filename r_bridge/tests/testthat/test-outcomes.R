needs_python()

rows <- transform(stats::na.omit(schools),
  grade = cut(y, c(-9, 0.8, 1.8, 9)), time = ceiling(10 * exp(-y / 2)), died = z < 0.7
)
design <- clustered(rows)

test_that("ordinal and Cox fits are survey's", {
  tight <- list(reltol = 1e-16)
  theirs <- svyolr(grade ~ x + kind, design, method = "probit", control = tight)
  ours <- svytrim_olr(grade ~ x + kind, design, "probit", "weighted")
  expect_equal(coef(ours), coef(theirs), tolerance = 1e-5) # svyolr's own precision
  expect_equal(vcov(ours), vcov(theirs), tolerance = 1e-4)
  expect_equal(svytrim_olr(grade ~ x, design, method = "probit")$family$link, "probit")
  delayed <- Surv(time %/% 2, time, died) ~ strata(sex) + kind * x
  for (model in c(Surv(time, died) ~ x + kind, delayed)) {
    theirs <- do.call(svycoxph, list(model, design))
    ours <- svytrim_coxph(model, design, "weighted")
    expect_equal(coef(ours), coef(theirs), tolerance = 1e-6)
    expect_equal(SE(ours), SE(theirs), tolerance = 1e-6)
    form <- coef(theirs)[c("kindb", "kindc")]
    form <- form %*% solve(vcov(theirs)[names(form), names(form)], form) / 2
    expect_equal(regTermTest(ours, ~kind, df = 9)$Ftest, form, tolerance = 1e-6)
  }
})

test_that("with two levels a multinomial fit is the logistic one", {
  ours <- svytrim_multinom(event ~ x + kind, design, "weighted")
  theirs <- tight(event ~ x + kind, design, quasibinomial())
  expect_equal(coef(summary(ours)), coef(summary(theirs)), ignore_attr = TRUE, tolerance = 1e-6)
  found <- predict(ours, rows[1:3, ], se.fit = TRUE)
  expected <- predict(theirs, rows[1:3, ], type = "response")
  expect_equal(found$fit[, "yes"], coef(expected))
  expect_equal(found$se.fit[, "yes"], c(SE(expected)), ignore_attr = TRUE, tolerance = 1e-6)
  three <- lapply(c(grade ~ x, grade ~ x + kind), svytrim_multinom, design)
  expect_equal(quietly(anova(three[[1]], three[[2]]))$df, 4)
})

test_that("a negative binomial fit without extra variance is Poisson's", {
  ours <- svytrim(size ~ x, design, "negative_binomial", "weighted")
  expect_equal(confint(ours), confint(tight(size ~ x, design, quasipoisson())), tolerance = 1e-6)
  expect_output(print(summary(ours)), "Dispersion")
  expect_equal(predict(ours, rows[1:2, ]), exp(coef(ours)[[1]] + coef(ours)[[2]] * rows$x[1:2]),
    ignore_attr = TRUE
  )
})

test_that("margins and slopes are a jackknife of svyglm's predictions", {
  model <- event ~ kind * splines::ns(x, knots = 0.5, Boundary.knots = 0:1) + sex
  jackknife <- as.svrepdesign(design)
  theirs <- withReplicates(jackknife, function(own, data) {
    data$own <- own / 20
    fit <- glm(model, quasibinomial(), data, weights = own, epsilon = 1e-14)
    risk <- function(...) {
      each <- predict(fit, transform(data, ...), "response")
      tapply(each * own, data$sex, sum) / tapply(own, data$sex, sum)
    }
    none <- risk(kind = "a")
    slope <- (risk(x = 0.3001) - risk(x = 0.2999)) / 2e-4
    c(risk(kind = "b") / none, risk(kind = "c") / none, slope)
  })
  fit <- svytrim(model, jackknife, quasibinomial(), "weighted")
  ours <- rbind(
    svytrim_margins(fit, ~kind, ~sex, contrast = "ratio")$table[c("estimate", "std_error")],
    svytrim_slopes(fit, ~x, ~sex, list(x = 0.3))$table[c("estimate", "std_error")]
  )
  expect_equal(unlist(ours), c(coef(theirs), SE(theirs)), ignore_attr = TRUE, tolerance = 1e-6)
})

test_that("auto bounds margins of every model, which are labelled", {
  fits <- function(method) {
    ordinal <- svytrim_olr(grade ~ x + sex, design, method = method)
    cox <- svytrim_coxph(Surv(time, died) ~ x + strata(town), design, method)
    list(
      svytrim_margins(ordinal, ~sex, at = list(x = 0:1)),
      svytrim_slopes(cox, ~x, time = 5),
      svytrim_slopes(svytrim(z ~ x + kind, design, method = method), ~kind),
      svytrim_contrast(svytrim(z ~ x + kind, design, method = method), c(kindb = 1, kindc = -1))
    )
  }
  found <- fits(wt_auto(0.1))
  Map(found, fits("weighted"), f = function(auto, weighted) {
    expect_lte(max(abs(coef(auto) - coef(weighted)) / SE(weighted)), 0.1)
    expect_equal(auto$table$weighted, unname(coef(weighted)))
  })
  expect_equal(c(xtabs(estimate ~ sex + x, found[[1]]$table)), rep(1, 4))
  expect_named(coef(found[[3]]), c("b", "c"))
})

test_that("bad models and margins are refused with the cause", {
  fit <- svytrim(y ~ cut(x, 0:3 / 3) + z + kind, design)
  expect_error(svytrim_slopes(fit, ~x), "not smooth")
  expect_error(svytrim_slopes(svytrim(y ~ as.numeric(size > 3), design), ~size), "not smooth")
  expect_named(coef(svytrim_slopes(svytrim(y ~ factor(size), design), ~size)), as.character(2:6))
  stratified <- svytrim_coxph(Surv(time, died) ~ x + x:sex + strata(sex), design)
  expect_error(svytrim_margins(stratified, ~sex, time = 3), "in strata")
  expect_error(svytrim_margins(fit, ~z), "many values")
  expect_error(svytrim_margins(fit, ~town), "no covariate 'town'")
  expect_error(svytrim_margins(fit, at = list(kind = "q")), "cannot have")
  expect_error(svytrim_olr(kind ~ x, design), "no order")
  expect_error(svytrim_coxph(time ~ x, design), "Surv")
  expect_error(svytrim(Surv(time, died) ~ x, design), "svytrim_coxph")
  expect_error(svytrim_coxph(Surv(time, died) ~ x + cluster(psu), design), "not supported")
  expect_error(svytrim_coxph(Surv(time, died) ~ x, design, "pool"), "pooling does not apply")
  expect_warning(svytrim_olr(grade ~ x, design, subset = y > 0.8), "leaves that level out")
})

test_that("regTermTest has the fit's degrees of freedom, and residuals are refused", {
  ours <- svytrim_olr(grade ~ x + kind, design, method = "weighted")
  theirs <- regTermTest(do.call(svyolr, list(grade ~ x + kind, design)), ~kind)
  expect_equal(regTermTest(ours, ~kind)[c("ddf", "p")], theirs[c("ddf", "p")], tolerance = 1e-3)
  cox <- svytrim_coxph(Surv(time, died) ~ x + kind, design)
  expect_equal(regTermTest(cox, ~kind)$ddf, cox$df.residual)
  expect_error(residuals(cox), "no residuals")
  expect_error(deviance(cox), "no residuals")
  expect_equal(fitted(ours), predict(ours))
  expect_equal(weights(cox), rows$w, ignore_attr = TRUE)
})
