needs_python()

formula <- hits ~ x + kind + offset(log(size))
complete <- clustered(stats::na.omit(schools[c("hits", "x", "kind", "size", "psu", "s", "w")]))
fit <- svytrim(formula, complete, quasipoisson(), "weighted")
reference <- tight(formula, complete, quasipoisson())
pooled <- svytrim(event ~ x + kind, clustered(), quasibinomial(), "pool")

test_that("accessors agree with svyglm's", {
  expect_equal(coef(summary(fit)), coef(summary(reference)), tolerance = 1e-6)
  expect_equal(vcov(fit), vcov(reference), tolerance = 1e-6)
  expect_equal(confint(fit, "x", 0.9), confint(reference, "x", 0.9), tolerance = 1e-6)
  expect_equal(fitted(fit), fitted(reference))
  expect_equal(nobs(fit), nobs(reference))
  for (type in c("deviance", "pearson", "working", "response")) {
    expected <- unname(residuals(reference, type))
    expect_equal(unname(residuals(fit, type)), expected, tolerance = 1e-6)
  }
})

test_that("with missing values, residuals are svyglm's and can be padded", {
  for (action in c("na.omit", "na.exclude")) {
    with_options(list(na.action = action), {
      ours <- svytrim(y ~ x + kind, clustered(), method = "weighted")
      theirs <- survey::svyglm(y ~ x + kind, clustered())
    })
    expect_equal(residuals(ours), residuals(theirs))
    expect_equal(fitted(ours), fitted(theirs))
    expect_length(weights(ours), length(weights(theirs)))
    expect_length(residuals(ours, "pearson"), length(weights(theirs)))
    if (action == "na.omit") {
      expect_equal(unname(residuals(ours, "pearson")), unname(residuals(theirs, "pearson")))
    }
    for (part in c("fitted.values", "residuals", "prior.weights", "rank", "na.action")) {
      expect_equal(do.call(`$`, list(ours, part)), theirs[[part]], ignore_attr = "names")
    }
  }
})

test_that("nothing comes back empty", {
  expect_equal(weights(pooled), schools[names(fitted(pooled)), "w"])
  for (needs_likelihood in list(sigma, function(fit) fit$null.deviance)) {
    expect_error(needs_likelihood(pooled), "no likelihood")
  }
  expect_error(pooled$qr, "has no \\$qr")
  expect_identical(pooled$coef, coef(pooled))
})

test_that("odds ratios are drawn on a log axis", {
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  plot(pooled, exponentiate = TRUE)
  expect_true(graphics::par("xlog"))
})

test_that("survey's tests and contrasts work", {
  parts <- c("Ftest", "df", "ddf", "p")
  expected <- regTermTest(reference, ~kind)[parts]
  expect_equal(regTermTest(fit, ~kind)[parts], expected, tolerance = 1e-6)
  for (contrast in list(c(kindb = 1, kindc = -1), quote(exp(x)))) {
    expect_equal(svycontrast(fit, contrast), svycontrast(reference, contrast), tolerance = 1e-6)
  }
  expect_error(logLik(fit), "no likelihood")
})

test_that("predict uses the offset and refuses an unseen level", {
  new <- data.frame(x = c(0, 1, NA), kind = "c", size = c(1, 50, 1))
  expect_equal(predict(fit, new, "response", FALSE), predict.glm(reference, new, "response"))
  expect_equal(SE(predict(fit, new[1:2, ])), SE(predict(reference, new[1:2, ])), tolerance = 1e-6)
  expect_equal(predict(fit, type = "response", se.fit = FALSE), fitted(fit))
  expect_error(predict(fit, transform(new, kind = "q")), "level 'q'")
  expect_error(predict(fit, transform(new, x = "1")), "numeric")
})

test_that("svyglm's everyday arguments give its numbers", {
  ours <- function(...) svytrim(y ~ x + kind, clustered(), method = "weighted", ...)
  theirs <- function(...) survey::svyglm(y ~ x + kind, clustered(), ...)
  expect_equal(residuals(ours(na.action = na.exclude)), residuals(theirs(na.action = na.exclude)))
  expect_error(ours(na.action = na.fail), "missing values")
  for (type in c("deviance", "pearson")) {
    expected <- residuals(theirs(rescale = FALSE), type)
    expect_equal(unname(residuals(ours(rescale = FALSE), type)), unname(expected))
  }
  expect_equal(coef(summary(ours(), df.resid = Inf)), coef(summary(theirs(), df.resid = Inf)))
  expect_equal(confint(ours(), ddf = 5), confint(theirs(), ddf = 5))
  expect_equal(summary(ours(), TRUE)$correlation, cov2cor(vcov(theirs())))
  new <- data.frame(x = c(300, 500), kind = "a")
  for (more in list(list(vcov = TRUE), list(total = 1000))) {
    found <- lapply(list(ours(), theirs()), function(m) do.call(predict, c(list(m, new), more)))
    expect_equal(found[[1]], found[[2]], ignore_attr = "dimnames")
  }
  expect_equal(coef(svytrim("hits ~ x", complete)), coef(svytrim(hits ~ x, complete)))
})

test_that("std.errors is small_sample, with the design's df unless degf says otherwise", {
  corrected <- svytrim(y ~ x, clustered(), small_sample = TRUE)
  both <- svytrim(y ~ x, clustered(), std.errors = "Bell-McCaffrey", degf = TRUE)
  expect_equal(both$table, corrected$table)
  alone <- svytrim(y ~ x, clustered(), std.errors = "Bell-McCaffrey")
  expect_equal(SE(alone), SE(corrected))
  expect_equal(alone$df.residual, survey::svyglm(y ~ x, clustered())$df.residual)
})

test_that("it runs inside svyby", {
  for (design in list(clustered(), as.svrepdesign(clustered()))) {
    ours <- svyby(y ~ x, ~sex, design, svytrim, method = "weighted")
    theirs <- rbind(
      coef(summary(svyglm(y ~ x, subset(design, sex == "f"))))[, 1:2],
      coef(summary(svyglm(y ~ x, subset(design, sex == "m"))))[, 1:2]
    )
    expect_equal(cbind(coef(ours), unlist(SE(ours))), theirs[c(1, 3, 2, 4), ], ignore_attr = TRUE)
  }
})

test_that("arguments that mean something else are refused, and not ignored", {
  expect_error(svytrim(y ~ x, clustered(), sex == "f"), "third argument.*subset = sex ==")
  expect_error(svytrim(y ~ x, clustered(), flag), "subset = flag")
  expect_error(svytrim(y ~ x, clustered(), std.errors = "Bell-McCaffrey-2"), "std.errors is")
  expect_error(svytrim(y ~ x, clustered(), deff = TRUE), "design effects")
  expect_error(predict(fit, total = 100), "identity link")
  expect_error(confint(fit, method = "likelihood"), "no likelihood")
})

test_that("a calibrated domain does not keep the levels outside it", {
  domain <- subset(calibrate(complete, ~x, c(11000, 5500)), kind != "a")
  expect_warning(inside <- svytrim(hits ~ kind, domain, method = "weighted"), "collinear")
  expect_error(suppressWarnings(predict(inside, data.frame(kind = "a"))), "level 'a'")
  expect_equal(
    coef(svytrim(factor(kind) ~ x, domain, binomial)),
    coef(svytrim(I(kind == "c") ~ x, domain, binomial))
  )
})

test_that("broom and posterior work", {
  expected <- broom::tidy(reference, conf.int = TRUE, exponentiate = TRUE)
  found <- broom::tidy(fit, conf.int = TRUE, exponentiate = TRUE)
  expect_equal(found, as.data.frame(expected), tolerance = 1e-6, ignore_attr = TRUE)
  expect_equal(broom::glance(fit)$nobs, nobs(fit))
  draws <- posterior::as_draws(pooled)
  expect_equal(posterior::variables(draws), names(coef(pooled)))
  expect_lt(max(abs(apply(draws, 3, mean) - coef(pooled)) / SE(pooled)), 0.1)
  expect_error(posterior::as_draws(fit), "Only pooling")
})

test_that("every plot draws, and one that does not apply says so", {
  folder <- tempfile()
  dir.create(folder)
  grDevices::pdf(file.path(folder, "%d.pdf"), onefile = FALSE)
  for (which in c("coefficients", "cuts", "strata", "trace")) plot(pooled, which)
  plot(svytrim(y ~ x, clustered(), method = wt_trim(rule = "mse")), "path")
  plot(svytrim_compare(y ~ x, clustered()))
  expect_error(plot(fit, "cuts"), "no \"cuts\"")
  grDevices::dev.off()
  expect_length(list.files(folder), 6)
})

test_that("a saved fit works without Python", {
  file <- tempfile()
  saveRDS(pooled, file)
  code <- "fit <- readRDS('%s'); summary(fit); predict(fit)[1]; reticulate::py_available()"
  out <- fresh_r(sprintf(code, file), "RETICULATE_PYTHON=/no/such/python")
  expect_match(out, "The event is event = 'yes'.*Likeliest patterns.*FALSE$")
})

test_that("a saved fit or table finds its methods with only survey attached", {
  file <- tempfile()
  saveRDS(list(pooled, svytrim_mean(~y, clustered(), ~sex)), file)
  code <- "x <- readRDS('%s'); cat(confint(x[[1]])[1], predict(x[[1]])[1], SE(x[[2]])[1])"
  expected <- c(confint(pooled)[1], predict(pooled)[1], SE(readRDS(file)[[2]])[1])
  out <- fresh_r(sprintf(code, file), "RETICULATE_PYTHON=/no/such/python", "survey")
  expect_equal(scan(text = out, quiet = TRUE), unname(expected), tolerance = 1e-6)
})

test_that("a summary sets the weighted fit beside auto", {
  auto <- svytrim(y ~ x + z, clustered())
  usual <- survey::svyglm(y ~ x + z, clustered())
  expect_equal(auto$details$moves$move, unname((coef(auto) - coef(usual)) / SE(usual)))
  expect_output(print(summary(auto)), "Estimate +Weighted +Move +Std. Error")
  expect_identical(colnames(coef(summary(auto))), colnames(coef(summary(usual))))
})

test_that("auto's draws and weight strata are computed on first use", {
  auto <- svytrim(y ~ x, clustered(), seed = 1)
  expect_output(print(summary(auto)), "Move")
  expect_length(ls(auto$posterior), 0)
  posterior <- svytrim(y ~ x, clustered(), interval = "posterior", seed = 1)
  expect_equal(auto[["draws"]], posterior$draws)
  expect_equal(auto$details, posterior$details)
  expect_equal(auto$details$cuts, svytrim(y ~ x, clustered(), method = "PWTF1")$details$cuts)
})

test_that("a saved auto fit gives the details that it has without Python", {
  file <- tempfile()
  saveRDS(svytrim(y ~ x, clustered()), file)
  code <- "cat(names(readRDS('%s')$details))"
  out <- fresh_r(sprintf(code, file), "RETICULATE_PYTHON=/no/such/python")
  expect_match(out, "auto moves")
  expect_match(out, "need Python")
})

test_that("auto gives a contrast the same value under any coding", {
  treatment <- svytrim(y ~ kind + x, clustered())
  cells <- svytrim(y ~ 0 + kind + x, clustered())
  expected <- coef(treatment)[["kindb"]]
  expect_equal(coef(svytrim_contrast(cells, c(kindb = 1, kinda = -1)))[[1]], expected)
  differences <- function(fit) coef(svytrim_margins(fit, ~kind, contrast = "difference"))
  expect_equal(differences(cells), differences(treatment))
})
