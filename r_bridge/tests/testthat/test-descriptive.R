needs_python()

followed <- transform(schools, time = exp(z), died = x > 0.3)
designs <- list(clustered(followed), as.svrepdesign(clustered(followed)))

test_that("a standard deviation is the root of svyvar()", {
  for (design in designs) {
    ours <- svytrim_sd(~z, design, by = ~sex, method = "weighted")
    theirs <- svyvar(~z, subset(design, sex == "m"))
    expect_equal(coef(ours)[["m"]], sqrt(c(coef(theirs))), ignore_attr = TRUE)
    expect_equal(SE(ours)[["m"]], c(SE(theirs) / 2 / sqrt(coef(theirs))), ignore_attr = TRUE)
  }
  expect_error(svytrim_sd(~town, designs[[1]]), "which a standard deviation needs")
})

test_that("curves are svykm()'s, and their test is svylogrank()'s", {
  design <- designs[[1]]
  ours <- svytrim_km(Surv(time, died) ~ sex, design, times = c(2, 0.5), method = "weighted")
  curves <- svykm(Surv(time, died) ~ sex, design)
  theirs <- sapply(curves, function(curve) stats::stepfun(curve$time[-1], curve$surv)(c(0.5, 2)))
  expect_equal(unname(coef(ours)), c(theirs))
  expect_identical(names(coef(ours)), c("f.0.5", "f.2", "m.0.5", "m.2"))
  test <- svylogrank(Surv(time, died) ~ sex, design, method = "large")[[2]]
  expect_equal(unname(ours$test[c("statistic", "p_value")]), unname(test), tolerance = 0.01)

  late <- quietly(
    svytrim_km(Surv(time / 3, time, died) ~ 1, design, times = 2, method = "weighted")
  )
  fitted <- survival::survfit(Surv(time / 3, time, died) ~ 1, followed, weights = w)
  expect_equal(unname(coef(late)), summary(fitted, times = 2)$surv)
  expect_error(svytrim_km(time ~ sex, design), "Surv(time, event)", fixed = TRUE)
})

test_that("whole curves print and plot, and stay in order under auto", {
  curves <- suppressWarnings(svytrim_km(Surv(time, died) ~ sex, designs[[2]]))
  expect_lte(max(diff(curves$table$estimate[curves$table$sex == "f"]), na.rm = TRUE), 0)
  expect_output(print(curves), "Survival of Surv.*log-rank")
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  expect_identical(plot(curves), curves)
})

test_that("a summary leads with the estimates, and then says what trimming did", {
  text <- paste(capture.output(summary(svytrim(y ~ sex, designs[[1]]))), collapse = " ")
  expect_match(text, "sexm.*its largest move was.*reference level is sex = f.*Design:")
})
