# Made by the release that introduced each format. Never rewrite one: add the next.
test_that("a fit and a comparison stored in format 1 still open", {
  stored <- readRDS(test_path("format-1.rds"))
  reference <- svyglm(api00 ~ ell, svydesign(~dnum, weights = ~pw, data = apiclus2))
  expect_equal(coef(summary(stored$weighted)), coef(summary(reference)))
  expect_equal(confint(stored$weighted), confint(reference))
  expect_equal(predict(stored$weighted, se.fit = FALSE), fitted(reference))
  expect_output(print(summary(stored$auto)), "Likeliest patterns")
  expect_equal(posterior::ndraws(posterior::as_draws(stored$auto)), 4000)
  expect_output(print(stored$comparison), "rmse")
})

test_that("format 1 answers what later formats store", {
  stored <- readRDS(test_path("format-1.rds"))$weighted
  reference <- svyglm(api00 ~ ell, svydesign(~dnum, weights = ~pw, data = apiclus2))
  expect_equal(residuals(stored), residuals(reference))
  expect_equal(stored$fitted.values, reference$fitted.values)
})

test_that("fits stored in format 2 still open", {
  stored <- readRDS(test_path("format-2.rds"))
  reference <- with_options(list(na.action = "na.exclude"), {
    svyglm(api00 ~ enroll, svydesign(~dnum, weights = ~pw, data = apiclus2))
  })
  expect_equal(residuals(stored$weighted), residuals(reference))
  expect_equal(stored$auto$details$moves$weighted, unname(coef(reference)))
  expect_output(print(summary(stored$auto)), "Weighted +Move")
  expect_true(all(is.finite(confint(stored$auto))))
  expect_output(print(summary(stored$ordinal)), "ell")
  means <- svyby(~api00, ~stype, svydesign(~dnum, weights = ~pw, data = apiclus2), svymean)
  expect_equal(coef(stored$table), coef(means))
  expect_equal(SE(stored$table), SE(means), ignore_attr = TRUE)
})

test_that("format 2 can be asked for more", {
  needs_python()
  stored <- readRDS(test_path("format-2.rds"))
  slope <- quietly(svytrim_slopes(stored$weighted, ~enroll))
  expect_equal(coef(slope)[[1]], coef(stored$weighted)[[2]])
  expect_equal(sum(coef(quietly(svytrim_margins(stored$ordinal)))), 1)
  expect_match(capture_warnings(svytrim_margins(stored$auto)), "another rule", all = FALSE)
  expect_identical(stored$auto$details, unclass(stored$auto)$details)
  expect_equal(
    coef(quietly(svytrim_contrast(stored$table, c(H = 1, E = -1))))[[1]],
    coef(stored$table)[["H"]] - coef(stored$table)[["E"]]
  )
})

test_that("new intervals for stored margins are about the stored estimates", {
  needs_python()
  margins <- svytrim_margins(svytrim(y ~ kind + x, clustered()), ~kind)
  margins$table$estimate <- margins$table$estimate + 1:3 / 10 # as another rule would have left it
  limits <- confint(margins, level = 0.9)
  expect_equal(unname(rowMeans(limits)), margins$table$estimate)
  expect_equal(limits[, 2] - limits[, 1], 2 * qt(0.95, margins$df) * SE(margins))
})

test_that("format 3 opens, and computes the draws that it left for later", {
  stored <- readRDS(test_path("format-3.rds"))
  design <- svydesign(~dnum, weights = ~pw, data = apiclus2)
  expect_output(print(summary(stored$auto)), "Weighted +Move")
  needs_python()
  expect_equal(coef(stored$auto), coef(svytrim(api00 ~ ell + stype, design, small_sample = TRUE)))
  today <- quietly(svytrim_margins(stored$auto, ~stype))
  expect_equal(stored$margins$table$weighted, today$table$weighted)
  said <- capture_warnings(svytrim_contrast(stored$margins, c(-1, 1, 0)))
  expect_match(said, "moved each on its own", all = FALSE)
  weighted <- quietly(svytrim(api00 ~ ell + stype, design, method = "weighted"))
  expect_equal(regTermTest(stored$auto, ~stype)$p, survey::regTermTest(weighted, ~stype)$p)
  expect_equal(posterior::ndraws(posterior::as_draws(stored$auto)), 4000)
  expect_true(all(c("auto", "moves", "cuts") %in% names(stored$auto$details)))
})

test_that("format 4 gives its directed intervals and its joint tests without Python", {
  stored <- readRDS(test_path("format-4.rds"))
  design <- svydesign(~dnum, weights = ~pw, data = apiclus2)
  limits <- as.matrix(stored$auto$table[c("conf_low", "conf_high")])
  expect_equal(confint(stored$auto), limits, ignore_attr = TRUE)
  expected <- survey::regTermTest(svyglm(api00 ~ ell + stype, design), ~stype)
  expect_equal(quietly(regTermTest(stored$auto, ~stype))$p, expected$p)
  needs_python()
  gap <- quietly(svytrim_contrast(stored$margins, c(-1, 1, 0)))
  expect_equal(coef(gap)[[1]], diff(coef(stored$margins))[[1]])
})

test_that("a joint test says so if the fit has neither the weighted covariance nor its design", {
  stored <- readRDS(test_path("format-4.rds"))$auto
  stored[c("joint", "inputs", "support")] <- NULL # as in format 1
  expect_warning(regTermTest(stored, ~stype), "auto's own numbers")
})

test_that("a design whose steps were stored in their format 1 takes them again", {
  stored <- readRDS(test_path("steps-1.rds"))
  expect_output(print(stored$design), "Adjusted for nonresponse")
  expect_output(print(stored$simulation), "ratio_mcse")
  needs_python()
  again <- quietly(svytrim(api00 ~ ell, stored$design, method = "weighted"))
  expect_equal(SE(again), SE(stored$fit))
  expect_equal(coef(quietly(svytrim_slopes(stored$fit, ~ell)))[[1]], coef(stored$fit)[[2]])
  own <- quietly(svytrim_mean(~api00, stored$replicates, method = "weighted"))
  expect_equal(SE(own)[[1]], c(SE(svymean(~api00, stored$replicates))))
})

test_that("format 5 has its methods section, and older formats say that they lack it", {
  stored <- readRDS(test_path("format-5.rds"))
  expect_output(print(svytrim_methods_text(stored$auto)), "Binder")
  expect_match(svytrim_methods_text(stored$curves), "log-rank")
  expect_equal(stored$curves$at_risk, tabulate(apiclus2$stype[apiclus2$api00 >= 600]))
  expect_error(svytrim_methods_text(readRDS(test_path("format-4.rds"))$auto), "Make it again")
})
