needs_python()

# A poll whose weights are mostly noise, so that a cap is worth having.
poll <- local({
  set.seed(4)
  n <- 900
  x <- data.frame(
    sex = sample(c("f", "m"), n, TRUE), band = sample(c("young", "mid", "old"), n, TRUE, 1:3),
    w = rlnorm(n), town = sample(c("<b>p", "q"), n, TRUE), psu = rep(1:30, 30)
  )
  transform(x, y = rnorm(n) + (sex == "f"), vote = ifelse(runif(n) < 0.1, NA, runif(n) < 0.5))
})
plain <- svydesign(~psu, weights = ~w, data = poll)
sexes <- data.frame(sex = c("f", "m"), Freq = c(510, 490))
bands <- data.frame(band = c("young", "mid", "old"), Freq = c(300, 350, 350))
rake_poll <- function(design) {
  survey::rake(design, list(~sex, ~band), list(sexes, bands), list(epsilon = 1e-12, maxit = 100))
}
totals <- function(design) coef(svytotal(~ sex + band, design))
choose <- function(design, ...) svytrim_weights(design, wt_auto(), outcomes = ~ y + vote, ...)
cap_of <- function(design) attr(design, "trimming")$trimming$cap_over_mean

test_that("a chosen cap holds, keeps the totals, and moves no estimate far", {
  designs <- list(
    plain, rake_poll(plain), postStratify(plain, ~sex, sexes),
    calibrate(plain, ~ sex + band, c(1000, 490, 350, 300), calfun = "raking")
  )
  for (k in seq_along(designs)) {
    design <- designs[[k]]
    trimmed <- expect_no_warning(choose(design))
    expect_lt(max(weights(trimmed)), max(weights(design)))
    expect_equal(max(weights(trimmed)) / mean(weights(trimmed)), cap_of(trimmed))
    kept <- c(0, 5, 2, 5)[k]
    expect_equal(totals(trimmed)[seq_len(kept)], totals(design)[seq_len(kept)])
    if (kept) expect_lt(SE(svymean(~sex, trimmed))[1], 0.002)

    found <- broom::tidy(expect_no_warning(svytrim_audit(trimmed, ~ y + vote)))
    means <- function(of) {
      unname(c(coef(svymean(~y, of)), coef(svymean(~vote, of, na.rm = TRUE))[2]))
    }
    expect_equal(found$before, means(design))
    expect_equal(found$after, means(trimmed))
    expect_equal(found$std.error[1], unname(SE(svytrim_mean(~y, design, method = wt_auto(0)))))
    expect_lte(max(abs(found$move)), 0.6)
    expect_no_warning(svytrim(y ~ vote, trimmed))
  }
})

test_that("survey's standard errors then allow for the totals and the cap", {
  trimmed <- svytrim_weights(rake_poll(plain), wt_auto(limit = 2), outcomes = ~vote)
  # The slope of the mean in how often each PSU is counted, with the cap held where it is.
  upper <- max(weights(trimmed))
  x <- model.matrix(~ sex + band, poll)
  mean_with <- function(counts) {
    w <- function(b) counts * pmin(poll$w * exp(drop(x %*% b)), upper)
    b <- coef(lm(log(weights(trimmed) / poll$w) ~ 0 + x, subset = weights(trimmed) < 0.999 * upper))
    for (k in 1:20) {
      give <- w(b) * (w(b) < counts * upper)
      b <- b + solve(crossprod(x, x * give), colSums(x * (weights(trimmed) - w(b))))
    }
    weighted.mean(poll$y, w(b))
  }
  slopes <- 1e5 * sapply(1:30, function(k) mean_with(1 + 1e-5 * (poll$psu == k)))
  expect_equal(c(SE(svymean(~y, trimmed))), sqrt(30 * var(slopes)), tolerance = 1e-3)
  inside <- expect_no_warning(svytrim_mean(~y, subset(trimmed, psu > 5)))
  expect_equal(coef(inside), coef(svytrim_mean(~y, trimmed, subset = psu > 5)))
})

test_that("a replicate design keeps the margins that its user names", {
  design <- rake_poll(as.svrepdesign(plain))
  expect_warning(choose(design), "margins = ~sex")
  trimmed <- choose(design, margins = ~ sex + band)
  expect_lt(max(weights(trimmed, "sampling")), max(weights(design, "sampling")))
  expect_equal(totals(trimmed), totals(design))
  expect_lt(max(SE(svytotal(~ sex + band, trimmed))), 1e-6)
  expect_equal(svytrim_audit(trimmed, ~y)$cap, cap_of(trimmed))
})

test_that("an audit sets the targets beside the shares, and saves as one file", {
  raked <- rake_poll(plain)
  expect_warning(trimmed <- svytrim_weights(raked, 2), "calibration totals")
  file <- tempfile(fileext = ".html")
  audit <- svytrim_audit(trimmed, ~ y + town, by = ~sex, file = file)
  shares <- audit$targets[audit$targets$margin == "band", ]
  expect_equal(shares$target[match(bands$band, shares$level)], bands$Freq / 1000)
  expect_equal(shares$after[order(shares$level)], unname(coef(svymean(~band, trimmed))))
  expect_identical(audit$estimates$sex, rep(c(NA, "f", "m"), each = 3))
  at_cap <- sum(weights(trimmed) > 2 * mean(weights(trimmed)) - 1e-9)
  expect_equal(audit$weights$after[audit$weights$statistic == "capped"], at_cap)
  expect_output(print(audit), "A calibrated share")

  page <- paste(readLines(file), collapse = "")
  expect_match(page, "&lt;b&gt;p.*data:image/png;base64,iVBOR")
  expect_false(grepl("<b>p|://", page))
  expect_error(svytrim_audit(trimmed, ~y, file = file), "overwrite = TRUE")
  expect_s3_class(svytrim_audit(trimmed, ~y, file = file, overwrite = TRUE), "svytrim_audit")

  regressed <- calibrate(plain, ~sex, c(1000, 490))
  expect_equal(svytrim_audit(regressed, ~y, against = plain)$totals$target, c(1000, 490))
})

test_that("what cannot be chosen or audited is refused, with a way out", {
  expect_error(svytrim_weights(plain, wt_auto()), "outcomes =")
  expect_error(svytrim_weights(plain, 3, outcomes = ~y), "does not apply")
  expect_error(choose(plain, margins = ~sex), "applies only")
  expect_error(choose(subset(rake_poll(plain), y > 0)), "before you take a subset")
  trimmed <- subset(choose(plain), y > 0)
  expect_error(svytrim_audit(trimmed, ~y), "against =")
  expect_error(svytrim_audit(trimmed, ~y, against = plain), "same rows")
  found <- svytrim_audit(trimmed, ~y, against = subset(plain, y > 0))
  expect_equal(found$estimates$after, unname(coef(svymean(~y, trimmed))))
})
