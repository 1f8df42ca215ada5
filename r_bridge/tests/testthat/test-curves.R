needs_python()

design <- update(clustered(), time = exp(z), died = hits > 0)
curves <- svytrim_km(Surv(time, died) ~ sex, design, method = "weighted")

test_that("the times at which curves fall are svykm()'s", {
  expected <- sapply(svykm(Surv(time, died) ~ sex, design), quantile, c(0.75, 0.5, 1e-9))
  expect_equal(unname(quantile(curves, c(0.75, 0.5, 1e-9))), c(t(expected)))
  expect_equal(median(curves), expected[2, ], ignore_attr = TRUE)
  expect_named(median(curves), c("f", "m"))
  expect_message(found <- median(svytrim_km(Surv(time, died) ~ sex, design, times = 1)), "weighted")
  expect_equal(found, median(curves))
  expect_error(median(svytrim_mean(~x, design)), "svytrim_quantile")
})

test_that("the median's interval covers it in repeated samples", {
  set.seed(1)
  covered <- replicate(150, {
    rows <- data.frame(w = rexp(300) + 0.3, t = rexp(300), left = rexp(300, 0.3))
    curve <- svytrim_km(
      Surv(pmin(t, left), t < left) ~ 1,
      svydesign(~1, weights = ~w, data = rows),
      1,
      "weighted"
    )
    limits <- attr(median(curve, ci = TRUE, level = 0.8), "ci")
    limits[1] < log(2) && log(2) < limits[2]
  })
  expect_lt(abs(mean(covered) - 0.8), 3 * sqrt(0.16 / 150))
})

test_that("confint() takes times, and does not mistake them for positions in silence", {
  expected <- confint(svytrim_km(Surv(time, died) ~ sex, design, c(0.5, 2), "weighted"))
  expect_equal(confint(curves, times = c(0.5, 2)), expected)
  expect_equal(confint(curves, c(0.5, 2)), expected)
  expect_warning(found <- confint(curves, c(1, 2)), "times =")
  expect_equal(expect_no_warning(confint(curves, 1:2)), found)
})

test_that("lines() draws each curve's steps", {
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  grDevices::dev.control("enable")
  plot(0:1)
  before <- length(grDevices::recordPlot()[[1]])
  lines(curves, col = "red", lwd = 2)
  expect_equal(length(grDevices::recordPlot()[[1]]), before + 2)
})

test_that("strata() stratifies the test, and other special terms are refused", {
  model <- Surv(time, died) ~ sex + strata(town)
  found <- svytrim_km(model, design, times = 1)$test
  expect_equal(
    found[["p_value"]],
    svylogrank(model, design, method = "score")[["p"]],
    tolerance = 1e-6
  )
  for (term in c("cluster(psu)", "offset(x)")) {
    expect_error(svytrim_km(update(model, paste("~ sex +", term)), design), "means nothing")
  }
})
