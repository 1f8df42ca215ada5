needs_python()

rows <- transform(schools,
  kind = factor(kind), town = factor(town), time = ceiling(10 * exp(-y / 2)), died = z < 0.7,
  grade = cut(y, c(-9, 0.8, 1.8, 9), c("low", "middle", "high"), ordered_result = TRUE)
)
whole <- stats::na.omit(rows)
design <- clustered(rows)
fits <- list(
  ordinal = svytrim_olr(grade ~ log(x) + kind + offset(z / 4), design, "probit"),
  multinomial = svytrim_multinom(grade ~ poly(x, 2) + kind, as.svrepdesign(design)),
  count = svytrim(hits ~ x + kind + offset(log(size)), design, "negative_binomial"),
  cox = svytrim_coxph(Surv(time, died) ~ x + kind + strata(town), design)
)

reference_grid <- function(fit, ...) suppressMessages(emmeans::ref_grid(fit, ...))

numbers <- function(grid) {
  found <- summary(grid)
  found <- found[do.call(order, found[sort(names(grid@levels))]), ]
  cbind(found[[attr(found, "estName")]], found$SE)
}

test_that("emmeans gives svyolr's estimates in each mode, and the errors of its covariance", {
  model <- grade ~ poly(x, 2) + kind * sex
  for (link in c("logistic", "probit")) {
    arguments <- list(model, clustered(whole), method = link, control = list(reltol = 1e-16))
    theirs <- do.call(svyolr, arguments)
    ours <- svytrim_olr(model, clustered(whole), sub("logistic", "logit", link), "weighted")
    for (mode in c("latent", "linear.predictor", "cum.prob", "exc.prob", "prob", "mean.class")) {
      # Left to itself, emmeans does not use svyolr's design-based covariance.
      polr <- structure(theirs, class = "polr")
      expected <- numbers(reference_grid(polr, mode = mode, data = whole, vcov. = vcov(theirs)))
      found <- numbers(reference_grid(ours, mode = mode))
      expect_equal(found, expected, tolerance = 1e-4)
      estimates <- numbers(reference_grid(theirs, mode = mode, data = whole))[, 1]
      expect_equal(found[, 1], estimates, tolerance = 1e-4)
    }
  }
})

test_that("emmeans gives svycoxph's hazards", {
  model <- Surv(time, died) ~ x * sex + kind + strata(town) + offset(z / 4)
  theirs <- reference_grid(do.call(svycoxph, list(model, clustered(whole))), data = whole)
  ours <- reference_grid(svytrim_coxph(model, clustered(whole), "weighted"))
  expect_equal(numbers(update(ours, type = "response")), numbers(update(theirs, type = "response")),
    tolerance = 1e-6
  )
})

test_that("emmeans agrees with predict() under auto, and has the design's weights and df", {
  for (fit in fits[1:3]) {
    at <- list(x = 0.3, z = 1, size = 2)
    grid <- reference_grid(fit, mode = "prob", type = "response", at = at)
    expected <- predict(fit, data.frame(kind = c("a", "b", "c"), at), se.fit = TRUE)
    expect_equal(numbers(grid), unname(sapply(expected, c)))
    expect_equal(summary(grid)$df[1], fit$df.residual)
  }
  shares <- proportions(xtabs(w ~ kind, rows[rownames(fits$count$model), ]))
  expect_equal(proportions(reference_grid(fits$count)@grid$.wgt.), as.vector(shares))
  trend <- emmeans::emtrends(fits$cox, ~1, "x")
  expect_equal(c(numbers(trend)), unname(coef(summary(fits$cox))["x", 1:2]))
  expect_null(reference_grid(fits$ordinal)@misc$tran)
})

test_that("emtrends() gives the slopes of the probabilities and of the mean class", {
  trend <- function(fit, by, mode) {
    predict(emmeans::emtrends(fit, by, "x", mode = mode, at = list(x = 0.4, z = 1)))
  }
  slopes <- lapply(fits[1:2], function(fit) {
    at <- function(x) colMeans(predict(fit, data.frame(kind = c("a", "b", "c"), x = x, z = 1)))
    unname(at(0.4001) - at(0.3999)) / 2e-4
  })
  expect_equal(lapply(fits[1:2], trend, "grade", "prob"), slopes, tolerance = 0.01)
  expect_equal(mean(trend(fits$ordinal, "kind", "mean.class")), sum(1:3 * slopes$ordinal),
    tolerance = 0.01
  )
})

test_that("emmeans marks the cells that a subset leaves unknown", {
  gappy <- subset(design, kind != "b" | sex != "m")
  suppressWarnings(each <- list(
    svytrim_olr(grade ~ kind * sex, gappy), svytrim_multinom(grade ~ kind * sex, gappy),
    svytrim_coxph(Surv(time, died) ~ kind * sex, gappy)
  ))
  for (fit in each) {
    grid <- reference_grid(fit, mode = "prob")
    expect_equal(is.na(predict(grid)), grid@grid$kind == "b" & grid@grid$sex == "m")
  }
})

test_that("parameters, insight and glance report the fit's own table", {
  for (fit in fits) {
    found <- as.data.frame(parameters::model_parameters(fit))
    expect_equal(
      as.matrix(found[c("Coefficient", "SE", "t", "p", "CI_low", "CI_high")]),
      cbind(coef(summary(fit)), confint(fit)),
      ignore_attr = TRUE
    )
    expect_equal(parameters::p_value(fit)$p, found$p)
    expect_equal(parameters::ci(fit, ci = 0.9)$CI_low, unname(confint(fit, level = 0.9)[, 1]))
    expect_equal(nrow(insight::get_data(fit)), broom::glance(fit)$nobs)
    expect_equal(insight::get_df(fit), broom::glance(fit)$df.residual)
  }
  expect_equal(insight::find_predictors(fits$cox)$conditional, c("x", "kind"))
  expect_true(insight::model_info(fits$ordinal)$is_probit)
  expect_equal(insight::get_predicted(fits$ordinal)$Predicted, c(predict(fits$ordinal)))
  expect_error(insight::get_predicted(fits$cox, ci = 0.95), "For intervals")
})

test_that("a Cox fit's lp and risk, and so augment(), are centred as svycoxph's", {
  for (model in c(Surv(time, died) ~ x + kind, Surv(time, died) ~ x + kind + strata(town))) {
    theirs <- do.call(svycoxph, list(model, clustered(whole)))
    ours <- svytrim_coxph(model, clustered(whole), "weighted")
    expected <- predict(theirs, whole, type = "lp", se.fit = TRUE)
    expect_equal(broom::augment(ours)[c(".fitted", ".se.fit")], expected,
      ignore_attr = TRUE, tolerance = 1e-6
    )
    expect_equal(predict(ours, whole, "risk"), exp(expected$fit), tolerance = 1e-6)
  }
  expect_equal(broom::augment(fits$ordinal, type.predict = "probs")$.fitted, predict(fits$ordinal))
  expect_error(predict(fits$ordinal, type = "risk"), "should be one of")
})

test_that("marginaleffects agrees with svytrim's margins and with a jackknife", {
  needs_package("marginaleffects")
  jackknife <- as.svrepdesign(clustered(whole))
  model <- grade ~ x + kind
  fit <- svytrim_olr(model, jackknife, method = "weighted")
  found <- marginaleffects::avg_slopes(fit, variables = "x", wts = TRUE)
  expect_equal(found$estimate, unname(coef(svytrim_slopes(fit, ~x))), tolerance = 1e-5)
  # marginaleffects holds the covariates fixed, so the jackknife does too.
  expected <- withReplicates(jackknife, function(own, data) {
    data$own <- own / 20
    refit <- suppressWarnings(MASS::polr(grade ~ x + kind, data, own, start = coef(fit)))
    colSums(predict(refit, whole, "probs") * whole$w) / sum(whole$w)
  })
  found <- marginaleffects::avg_predictions(fit, wts = TRUE)
  expect_equal(found$estimate, as.vector(expected), tolerance = 1e-4)
  expect_equal(found$std.error, unname(SE(expected)), tolerance = 0.02)
})

test_that("marginaleffects uses auto's numbers, a subset's levels, and no stratum", {
  needs_package("marginaleffects")
  for (fit in fits[1:3]) {
    found <- marginaleffects::predictions(fit, newdata = whole[1:2, ])
    expected <- predict(fit, whole[1:2, ], se.fit = TRUE)
    expect_equal(cbind(found$estimate, found$std.error), unname(sapply(expected, c)),
      tolerance = 1e-4
    )
  }
  found <- marginaleffects::avg_comparisons(fits$cox, type = "lp", wts = TRUE)
  expect_equal(found$std.error, unname(SE(fits$cox)[c("kindb", "kindc", "x")]), tolerance = 1e-4)
  domain <- svytrim_olr(grade ~ x + kind, design, subset = kind != "a")
  expect_equal(sum(marginaleffects::avg_predictions(domain, wts = TRUE)$estimate), 1)
})

test_that("marginaleffects takes a GLM whose subset leaves a level out", {
  needs_package("marginaleffects")
  fit <- svytrim(z ~ x + kind, design, method = "weighted", subset = kind != "a")
  expected <- with(subset(rows, kind != "a"), weighted.mean(z, w))
  expect_equal(marginaleffects::avg_predictions(fit, wts = TRUE)$estimate, expected)
})

test_that("broom.helpers lays out the slopes, and refuses a multinomial fit", {
  needs_package("broom.helpers")
  for (fit in fits[-2]) {
    found <- broom.helpers::tidy_plus_plus(fit, add_reference_rows = FALSE)
    expect_equal(found$estimate, coef(fit)[fit$assign > 0], ignore_attr = TRUE)
    expect_equal(found$variable[2:3], c("kind", "kind"), ignore_attr = TRUE)
  }
  events <- with(rows[rownames(fits$cox$model), ], sum(w[died & kind == "c"]))
  expect_equal(found$n_event[[3]], events)
  expect_error(broom.helpers::tidy_plus_plus(fits$multinomial), "multinomial")
})

test_that("an ordinal fit stored in format 2 serves too", {
  stored <- readRDS(test_path("format-2.rds"))$ordinal
  expect_equal(sum(predict(reference_grid(stored, mode = "prob"))), 1)
  expect_equal(parameters::model_parameters(stored)$SE, unname(SE(stored)))
})
