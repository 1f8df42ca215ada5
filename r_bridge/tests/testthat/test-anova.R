needs_python()

complete <- transform(na.omit(schools), kind = factor(kind))
design <- svydesign(~psu, strata = ~s, weights = ~w, data = complete)
both <- function(formula, family = gaussian(), on = design) {
  fitter <- if (family$family == "gaussian") "svyglm" else "tight"
  # survey 4.5 can refit a model of replicates only if its design was given by name.
  reference <- do.call(fitter, list(formula = formula, design = on, family = family))
  list(ours = svytrim(formula, on, family, "weighted"), theirs = reference)
}
parts <- function(test) lapply(test[c("chisq", "lambda", "df", "ddf", "p")], as.vector)

test_that("tests by way of the likelihood are survey's", {
  models <- list(
    both(y ~ x + kind),
    both(event ~ x + kind, quasibinomial()),
    both(size ~ x + kind, Gamma()),
    both(size ~ x + kind, quasipoisson("identity")),
    both(y ~ x + kind, on = as.svrepdesign(design))
  )
  for (fits in models) {
    for (method in c("LRT", "WorkingWald")) {
      for (df in list(NULL, Inf)) {
        found <- lapply(fits, function(fit) {
          parts(regTermTest(fit, ~kind, df = df, method = method))
        })
        expect_equal(found$ours, found$theirs, tolerance = 1e-4)
      }
    }
  }
})

test_that("a Cox model's and an ordinal one's ratio is twice the gain in log-likelihood", {
  scaled <- transform(complete, w = w / mean(w))
  cox <- function(f) survival::coxph(f, scaled, weights = scaled$w)$loglik[2]
  fit <- svytrim_coxph(Surv(exp(z), flag) ~ x + kind + strata(sex), design, method = "weighted")
  gain <- cox(Surv(exp(z), flag) ~ x + kind + strata(sex)) -
    cox(Surv(exp(z), flag) ~ x + strata(sex))
  expect_equal(regTermTest(fit, ~kind, method = "LRT")$chisq, 2 * gain, tolerance = 1e-5)
  expect_equal(anova(fit)[[2]]$chisq, 2 * gain, tolerance = 1e-5)
  expect_equal(rownames(drop1(fit, ~ x + kind)), c("<none>", "x", "kind"))
  polr <- function(f) suppressWarnings(MASS::polr(f, scaled, weights = w)$deviance)
  fit <- svytrim_olr(factor(size) ~ x, design, method = "weighted")
  expect_equal(
    anova(fit)[[1]]$chisq,
    polr(factor(size) ~ 1) - polr(factor(size) ~ x),
    tolerance = 1e-3
  )
})

test_that("anova() adds the terms in turn, on the same rows", {
  fit <- svytrim(event ~ x + kind, clustered(), quasibinomial(), "weighted")
  rows <- subset(clustered(), !is.na(kind) & !is.na(event))
  steps <- list(x = event ~ x, kind = event ~ x + kind)
  for (method in c("LRT", "Wald")) {
    expected <- Map(steps, names(steps), f = function(formula, term) {
      c(survey::regTermTest(tight(formula, rows, quasibinomial()), term, method = method)$p)
    })
    found <- anova(fit, method = method)
    expect_equal(lapply(found, `[[`, "p"), unname(expected), tolerance = 1e-4)
    expect_output(print(found), "kind +[0-9]")
  }
  expect_output(print(anova(fit, test = "Chisq", method = "Wald")), "kind +[0-9]")
  smaller <- svytrim(event ~ x, rows, quasibinomial(), "weighted")
  expect_equal(anova(smaller, fit, method = "LRT")$p, anova(fit)[[2]]$p)
})

test_that("BIC is survey's, but a change of unit does not change its choice", {
  large <- both(event ~ x + kind, quasibinomial())
  small <- both(event ~ x, quasibinomial())
  found <- Map(function(one, other) BIC(one, other, maximal = other), small, large)
  expect_equal(found$ours, found$theirs, tolerance = 1e-6)
  gaps <- sapply(c(1, 100), function(k) {
    scaled <- update(design, u = k * y)
    fits <- lapply(c(u ~ x, u ~ x + kind), svytrim, scaled, method = "weighted")
    diff(BIC(fits[[1]], fits[[2]], maximal = fits[[2]])[, "BIC"])
  })
  expect_equal(gaps[1], gaps[2])
  expect_error(BIC(large$ours, maximal = small$ours), "other's terms")
})

test_that("drop1() and step() go by the design-based AIC", {
  fits <- both(event ~ x + kind + town, quasibinomial())
  found <- drop1(fits$ours, test = "LRT")
  smaller <- list(event ~ kind + town, event ~ x + town, event ~ x + kind)
  expected <- sapply(c(formula(fits$ours), smaller), \(f) {
    AIC(tight(f, design, quasibinomial()))[[2]]
  })
  expect_equal(found$AIC, expected, tolerance = 1e-6)
  expect_equal(found["kind", "Pr(>F)"], regTermTest(fits$ours, ~kind, method = "LRT")$p)
  fit <- svytrim(y ~ x + kind + town, design)
  expect_equal(formula(step(fit, trace = 0)), y ~ x, ignore_attr = TRUE)
  empty <- svytrim(y ~ 1, design)
  expect_equal(formula(step(empty, ~ x + town, trace = 0)), y ~ x, ignore_attr = TRUE)
})

test_that("under another method they use the weighted fit, and say so", {
  weighted <- svytrim(y ~ x + kind, design, method = "weighted")
  numbers <- function(x) rapply(unclass(x), identity, "numeric")
  for (method in list("auto", "pool", wt_trim(2))) {
    fit <- svytrim(y ~ x + kind, design, method = method)
    for (ask in c(anova, \(f) regTermTest(f, ~kind, method = "LRT"), \(f) {
      drop1(f, test = "Wald")
    })) {
      expect_output(print(ask(fit)), "weighted fit")
      expect_equal(numbers(ask(fit)), numbers(ask(weighted)))
    }
    expect_message(expect_equal(BIC(fit), BIC(weighted)), "weighted fit")
  }
})

test_that("imputations have Wald tests alone", {
  each <- lapply(1:3, function(k) transform(complete, y = y + k * z / 9))
  imputed <- svydesign(~psu, strata = ~s, weights = ~w, data = mitools::imputationList(each))
  fit <- svytrim(y ~ x + kind, imputed, method = "weighted")
  expect_equal(anova(fit)[[2]]$Ftest, c(regTermTest(fit, ~kind)$Ftest))
  expect_error(anova(fit, method = "LRT"), "Use a Wald test")
})

test_that("terms, partial residuals, tidy() and glance() are svyglm's", {
  fits <- both(event ~ poly(x, 2) + kind, quasibinomial())
  parts <- lapply(fits, function(fit) predict(fit, type = "terms", se.fit = FALSE))
  expect_equal(parts$ours, parts$theirs, tolerance = 1e-6)
  expect_equal(residuals(fits$ours, "partial"), parts$ours + residuals(fits$ours, "working"))
  errors <- predict(fits$ours, type = "terms", se.fit = TRUE, terms = "kind")$se.fit
  centred <- scale(model.matrix(fits$theirs), scale = FALSE)[1, ] * c(0, 0, 0, 1, 1)
  expect_equal(errors[[1]], c(SE(svycontrast(fits$theirs, unname(centred)))), tolerance = 1e-6)
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  expect_no_error(termplot(fits$ours, complete, se = TRUE, partial.resid = TRUE))
  found <- tidy(fits$ours, conf.int = TRUE, ddf = 5)
  expect_equal(found$conf.low, unname(confint(fits$theirs, ddf = 5)[, 1]), tolerance = 1e-6)
  expect_equal(
    found$p.value,
    unname(coef(summary(fits$theirs, df.resid = 5))[, 4]),
    tolerance = 1e-5
  )
  columns <- c("null.deviance", "deviance", "AIC", "BIC")
  expect_equal(
    unlist(glance(fits$ours)[columns]),
    unlist(broom::glance(fits$theirs)[columns]),
    tolerance = 1e-6,
    ignore_attr = TRUE
  )
})

test_that("each family that an error lists can be given", {
  listed <- tryCatch(
    svytrim(size ~ x, design, structure(list(family = "x", link = "log"), class = "family")),
    error = conditionMessage
  )
  names <- setdiff(strsplit(listed, "'")[[1]][c(FALSE, TRUE)], c("x", "cox"))
  expect_gt(length(names), 9)
  for (name in names) {
    formula <- if (grepl("binomial$", name) && name != "negative_binomial") event ~ x else size ~ x
    expect_no_error(quietly(svytrim(formula, design, name)))
  }
  for (variance in c("constant", "mu", "mu^2", "mu^3")) {
    family <- do.call(quasi, list("log", variance))
    expect_svyglm(svytrim(size ~ x, design, family, "weighted"), tight(size ~ x, design, family))
  }
})
