needs_python()

full <- transform(
  schools,
  id = sprintf("%04d", seq_along(x)),
  answered = z > -0.7,
  band = ifelse(x > 0.8, "high", "low"),
  v = ifelse(z > -0.7, x + (sex == "f") + z, NA)
)
design <- clustered(full)
targets <- list(sex = c(f = 7000, m = 5000), band = c(high = 4000, low = 8000))
frames <- Map(
  function(x, name) setNames(data.frame(names(x), x), c(name, "Freq")),
  targets,
  names(targets)
)
respond <- function(d) suppressMessages(svytrim_nonresponse(d, answered, by = ~sex))
weighted_mean <- function(d, ...) quietly(svytrim_mean(~v, d, method = "weighted", ...))

# The variance by the jackknife's limit, with everything done again by hand.
by_small_changes <- function(estimate) {
  slopes <- sapply(1:24, function(k) 1e6 * estimate(full$w * (1 + 1e-6 * (full$psu == k))))
  sqrt(sum(4 * tapply(slopes, rep(1:6, each = 4), var)))
}
responded <- function(w) {
  w * full$answered * ave(w, full$sex, FUN = sum) / ave(w * full$answered, full$sex, FUN = sum)
}
raked_by_hand <- function(w) {
  for (name in rep(names(targets), 100)) {
    w <- w * targets[[name]][as.character(full[[name]])] / ave(w, full[[name]], FUN = sum)
  }
  w
}
mean_of <- function(w) sum(w * full$v, na.rm = TRUE) / sum(w * full$answered)

test_that("raking gives survey's weights, from each form of the targets", {
  control <- list(maxit = 200, epsilon = 1e-12)
  expected <- weights(rake(design, list(~sex, ~band), unname(frames), control))
  tables <- lapply(unname(frames), function(x) xtabs(Freq ~ ., x))
  for (margins in list(targets, unname(frames), tables)) {
    expect_equal(weights(svytrim_rake(design, margins)), expected)
  }
  both <- xtabs(sqrt(w) ~ sex + band, full)
  expect_equal(
    weights(svytrim_rake(design, both)),
    weights(postStratify(design, ~ sex + band, both))
  )
  expect_warning(svytrim_rake(design, list(svytable(~sex, design))), "taken as exact")
  expect_error(svytrim_rake(design, list(c(f = 1, m = 2))), "must be a list such as")
  expect_error(svytrim_rake(design, list(sexx = c(f = 1, m = 2))), "Did you mean 'sex'")
  expect_error(svytrim_rake(design, list(kind = c(a = 1, b = 1, c = 1))), "missing = 'keep'")
})

test_that("a cap and a floor keep the targets, and survey's errors allow for both", {
  raked <- svytrim_rake(design, targets, cap = 2.5, floor = 0.4)
  expect_equal(range(weights(raked)) / mean(weights(raked)), c(0.4, 2.5))
  expect_equal(unname(coef(svytotal(~ sex + band, raked))), unname(unlist(targets)))
  expect_lt(max(SE(svytotal(~ sex + band, raked))), 1e-6)
  expect_equal(c(SE(svymean(~v, raked, na.rm = TRUE))), unname(SE(weighted_mean(raked))))
  expect_output(print(raked), "Raked on sex, band")
  expect_equal(attr(raked, "raking")$after, attr(raked, "raking")$target)
})

test_that("standard errors allow for each step, survey's own among them", {
  expect_message(adjusted <- svytrim_nonresponse(design, answered, by = ~sex), "as.svrepdesign")
  expect_equal(unname(weights(adjusted)), responded(full$w)[full$answered])
  expect_equal(
    SE(weighted_mean(adjusted))[[1]],
    by_small_changes(\(w) mean_of(responded(w))),
    tolerance = 1e-4
  )
  expected <- by_small_changes(\(w) mean_of(raked_by_hand(responded(w))))
  control <- list(maxit = 200, epsilon = 1e-12)
  for (raked in list(
    svytrim_rake(adjusted, targets),
    rake(adjusted, list(~sex, ~band), frames, control)
  )) {
    expect_equal(SE(weighted_mean(raked))[[1]], expected, tolerance = 1e-4)
    replicated <- as.svrepdesign(raked, type = "JKn")
    expect_equal(c(SE(svymean(~v, replicated))), expected, tolerance = 0.03)
    expect_lt(max(SE(svytotal(~ sex + band, replicated))), 1e-6)
    expect_equal(SE(weighted_mean(replicated))[[1]], c(SE(svymean(~v, replicated))))
  }
})

test_that("replicates can be made before the steps or after them", {
  weigh <- function(d) svytrim_rake(respond(d), targets, cap = 4)
  one <- weigh(as.svrepdesign(design))
  other <- as.svrepdesign(weigh(design))
  expect_equal(weights(one, "analysis"), weights(other, "analysis"))
  expect_equal(
    SE(svyglm(v ~ x, one)),
    SE(svytrim(v ~ x, other, method = "weighted")),
    ignore_attr = TRUE
  )
  expect_equal(SE(svytrim(v ~ x, one)), SE(svytrim(v ~ x, other)))
})

test_that("replicates keep the variance of response that a census's fpc would take out", {
  census <- svydesign(~1, strata = ~s, fpc = ~ I(0 * s + 80), data = full)
  adjusted <- respond(census)
  expect_gt(SE(weighted_mean(adjusted))[[1]], 0.01)
  half <- respond(svydesign(~psu, strata = ~s, fpc = ~n1, weights = ~w, data = full))
  expect_equal(
    c(SE(svymean(~v, as.svrepdesign(half)))),
    SE(weighted_mean(half))[[1]],
    tolerance = 0.05
  )
})

test_that("the record survives subsets, updates, tibbles and saving", {
  tibble <- design
  tibble$variables <- tibble::as_tibble(full)
  for (start in list(design, tibble, as.svrepdesign(design))) {
    for (weighted in list(respond(start), svytrim_rake(respond(start), targets))) {
      later <- unserialize(serialize(update(subset(weighted, s > 2), u = 1), NULL))
      expect_false(is.null(steps_of(later)))
      expect_equal(SE(weighted_mean(later)), SE(weighted_mean(weighted, subset = s > 2)))
    }
  }
  fit <- svytrim(v ~ band + x, respond(design), method = "weighted")
  expect_match(fit$notes, "response rate", all = FALSE)
  expect_equal(coef(svytrim_margins(fit, ~band, contrast = "difference"))[[1]], coef(fit)[[2]])
})

test_that("it survives srvyr's verbs", {
  needs_package("srvyr")
  adjusted <- respond(srvyr::as_survey(design))
  expected <- SE(weighted_mean(respond(design), subset = s > 2))
  expect_equal(SE(weighted_mean(srvyr::filter(adjusted, s > 2))), expected)
  expect_equal(SE(weighted_mean(srvyr::filter(srvyr::as_survey(respond(design)), s > 2))), expected)
})

test_that("a design that has left its record behind says so, or needs none", {
  adjusted <- respond(design)
  for (changed in list(
    trimWeights(adjusted, upper = 60),
    adjusted[rev(seq_len(nrow(adjusted))), ]
  )) {
    expect_warning(svytrim_mean(~v, changed), "do not allow for its weighting steps")
    expect_warning(as.svrepdesign(changed), "do not allow for its weighting steps")
  }
  replicated <- as.svrepdesign(adjusted)
  declared <- postStratify(replicated, ~band, as.data.frame(svytable(~band, replicated)))
  expect_equal(SE(weighted_mean(declared))[[1]], c(SE(svymean(~v, declared))))
  replicated$degf <- 5
  expect_equal(weighted_mean(replicated)$df, 5)
  expect_equal(weighted_mean(svytrim_rake(replicated, targets))$df, 5)
})

test_that("each imputation is weighted", {
  each <- lapply(1:2, function(k) transform(full, v = v + k * x))
  imputed <- svydesign(~psu, strata = ~s, weights = ~w, data = mitools::imputationList(each))
  found <- weighted_mean(svytrim_rake(respond(imputed), targets))
  parts <- sapply(each, function(x) {
    coef(weighted_mean(svytrim_rake(respond(clustered(x)), targets)))
  })
  expect_equal(coef(found)[[1]], mean(parts))
})

test_that("a cap warns of what it undoes, however the design came to be", {
  rake_it <- function(d) rake(d, list(~sex, ~band), frames)
  replicated <- as.svrepdesign(design)
  hidden <- list(
    update(rake_it(replicated), u = 1),
    subset(postStratify(replicated, ~band, frames$band), s > 1),
    calibrate(replicated, ~band, c(12000, 8000))
  )
  for (each in hidden) {
    expect_warning(svytrim_weights(each, 2), "margins = ~sex")
    expect_warning(svytrim_mean(~x, each, method = wt_trim(2)), "do not show whether")
  }
  expect_warning(svytrim_weights(hidden[[1]], 2, margins = ~band), "one has moved by")
  expect_no_warning(own <- svytrim_weights(replicated, 2, margins = ~0))
  expect_equal(own$repweights, quietly(svytrim_weights(replicated, 2))$repweights)
  for (each in list(design, replicated)) {
    raked <- update(svytrim_rake(each, targets), u = 1)
    expect_warning(
      suppressMessages(svytrim_weights(raked, 2)),
      "band = high has gone from 33.3%.*svytrim_rake"
    )
    chosen <- expect_no_warning(svytrim_weights(raked, wt_auto(), outcomes = ~z))
    expect_equal(coef(svytotal(~band, chosen)), coef(svytotal(~band, raked)))
  }
})

test_that("an audit has each stage, and the true targets", {
  raked <- svytrim_rake(respond(design), targets, cap = 3)
  audit <- svytrim_audit(raked, ~ x + town, by = ~sex, against = design)
  expect_equal(audit$stages$step, c("base", "nonresponse", "raking"))
  expect_equal(audit$targets$target, c(7, 5, 4, 8) / 12)
  expect_equal(audit$estimates$before[1], coef(svymean(~x, design))[[1]])
  expect_equal(audit$estimates$after[1], coef(svymean(~x, raked))[[1]])
  expect_output(print(audit), "Every target")
  last <- svytrim_audit(raked, ~v)
  expect_equal(last$estimates$before, coef(svymean(~v, respond(design)))[[1]])
  expect_error(svytrim_audit(raked, ~x, against = subset(design, s > 1)), "same rows")
})

test_that("survey's partial calibration is not said to meet its targets", {
  wanted <- data.frame(band = c("high", "low", "absent"), Freq = c(3000, 8000, 1000))
  partial <- suppressWarnings(postStratify(design, ~band, wanted, partial = TRUE))
  text <- paste(capture.output(print(svytrim_audit(partial, ~x))), collapse = " ")
  expect_no_match(text, "Target|target is met")
  expect_match(text, "survey does not record its targets")
})

# Runs the R code that is written beside a file.
declared <- function(file) {
  text <- readLines(paste0(file, ".design.txt"))
  code <- text[seq(
    which(text == "In R:"),
    c(which(text == "On the command line:"), length(text))[1]
  )]
  old <- setwd(dirname(file))
  on.exit(setwd(old))
  eval(parse(text = c(code[startsWith(code, "    ")], "design")), new.env())
}

test_that("a written file declares the same design", {
  two <- svydesign(~ psu + ssu, strata = ~s, fpc = ~ n1 + n2, weights = ~w, data = full)
  designs <- list(
    two,
    svytrim_rake(design, targets, cap = 3),
    as.svrepdesign(svytrim_rake(respond(design), targets))
  )
  for (each in designs) {
    file <- svytrim_write(each, tempfile(fileext = ".csv"), keep = ~ id + v)
    again <- declared(file)
    expect_identical(again$variables$id, full$id)
    expect_equal(SE(svymean(~v, again, na.rm = TRUE))[[1]], SE(weighted_mean(each))[[1]])
  }
  expect_error(svytrim_write(design, file), "overwrite = TRUE")
  expect_warning(
    svytrim_write(respond(design), file, ~v, "mean", drop_zero = TRUE, overwrite = TRUE),
    "as.svrepdesign"
  )
  expect_equal(read.csv(file)$row, which(full$answered))
  expect_equal(mean(read.csv(file)$final_weight), 1)
  expect_warning(
    svytrim_write(subset(design, psu > 1), file, overwrite = TRUE),
    "dropped whole PSUs"
  )
})

test_that("Stata's and SPSS's files keep text, dates and labels", {
  labelled <- update(
    design,
    code = haven::labelled(1 + (x > 0.5), c(Low = 1, High = 2), "A band"),
    day = as.Date("2020-01-01") + s
  )
  for (kind in c("dta", "sav")) {
    file <- svytrim_write(labelled, tempfile(fileext = paste0(".", kind)), ~ id + code + day + sex)
    found <- if (kind == "dta") haven::read_dta(file) else haven::read_sav(file)
    expect_equal(as.vector(found$id), full$id)
    expect_equal(as.vector(found$day), as.character(labelled$variables$day))
    expect_equal(as.character(haven::as_factor(found$sex)), as.character(full$sex))
    expect_equal(
      attributes(found$code)[c("label", "labels")],
      list(label = "A band", labels = c(Low = 1, High = 2))
    )
  }
})

test_that("a simulation repeats the steps, and draws the PSUs that a subset has dropped", {
  run <- function(x, ...) svytrim_simulate(x, ..., methods = "TWT3", samples = 30, seed = 1)
  for (raked in list(
    svytrim_rake(respond(design), targets),
    rake(design, list(~sex, ~band), frames)
  )) {
    study <- run(quietly(svytrim_mean(~band, raked)))
    expect_lt(max(study$table$rmse[study$table$method == "weighted"]), 1e-8)
  }
  rows <- svydesign(~1, weights = ~w, data = full)
  inside <- subset(rows, s == 1)
  study <- run(x ~ 1, inside)
  expect_equal(study$table$rmse[1], c(SE(svymean(~x, inside))), tolerance = 0.3)
  expect_equal(run(x ~ 1, rows, subset = s == 1)$table$truth, study$table$truth)
  expect_output(print(study), "ratio_mcse")
  expect_s3_class(tidy(study), "data.frame")
  expect_error(run(x ~ 1, as.svrepdesign(design)), "without the replicates")
  expect_error(run(design, x ~ 1), "first argument")
})

test_that("a target may name a number in any notation, or by its label", {
  coded <- update(
    design,
    big = ifelse(sex == "f", 1e5, 2e5),
    code = haven::labelled(1 + (sex == "m"), c(Woman = 1, Man = 2))
  )
  expected <- weights(svytrim_rake(design, targets["sex"]))
  given <- list(big = c("100000" = 7000, "2e5" = 5000), code = c(Woman = 7000, "2" = 5000))
  for (name in names(given)) {
    expect_equal(weights(svytrim_rake(coded, given[name])), expected)
  }
})

test_that("survey can calibrate the replicates of a design that svytrim has weighted", {
  later <- calibrate(as.svrepdesign(respond(design)), ~x, c(12000, 6000))
  expect_equal(coef(svymean(~x, later))[[1]], 0.5)
  expect_equal(SE(weighted_mean(later))[[1]], c(SE(svymean(~v, later))))
})
