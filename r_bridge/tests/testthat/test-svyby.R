needs_python()
design <- svydesign(~dnum, weights = ~pw, data = apiclus1)
means <- function(x, ...) quietly(svytrim_mean(x, design, ..., method = "weighted"))

test_that("a table is indexed and scaled as svyby's result is", {
  for (x in c(~api00, ~ api00 + ell)) {
    ours <- means(x, by = ~ stype + awards)
    theirs <- svyby(x, ~ stype + awards, design, svymean)
    for (name in names(theirs)) expect_equal(do.call(`$`, list(ours, name)), theirs[[name]])
    expect_equal(ours[2:3, ], theirs[2:3, ], ignore_attr = c("svyby", "call"))
    expect_equal(coef(100 * ours), 100 * coef(theirs))
    expect_equal(unlist(SE(ours / 10)), unlist(SE(theirs)) / 10)
    expect_equal(c(ftable(ours)), c(ftable(theirs)))
  }
  expect_error(ours + 1, "use coef")
  expect_equal(deff(means(~api00)), deff(svymean(~api00, design, deff = "replace")))
})

test_that("tidy() of a table uses its arguments, or refuses them", {
  ours <- means(~api00, by = ~stype)
  expect_equal(generics::tidy(ours, conf.level = 0.9)$conf.low, c(confint(ours, level = 0.9)[, 1]),
    ignore_attr = TRUE
  )
  expect_null(generics::tidy(ours, conf.int = FALSE)$conf.low)
  expect_error(generics::tidy(ours, level = 0.9), "Unused argument: level")
})

test_that("the groups of a srvyr design are the cells", {
  needs_package("srvyr")
  grouped <- srvyr::group_by(srvyr::as_survey(design), stype)
  ours <- svytrim_mean(~api00, grouped, by = ~awards, method = "weighted")
  expect_equal(coef(ours), coef(svyby(~api00, ~ stype + awards, design, svymean)))
  expect_length(coef(svytrim_total(~api00, grouped)), 3)
  expect_warning(svytrim(api00 ~ 1, grouped), "no notice of the design's groups")
})

test_that("bands that each imputation finds for itself are matched by their order", {
  needs_package("mitools")
  tables <- lapply(0:1, function(k) data.frame(x = (1:400)^(1 + k / 10), w = 1))
  imputed <- svydesign(~1, weights = ~w, data = mitools::imputationList(tables))
  bands <- ~ cut(x, quantile(x), include.lowest = TRUE)
  expect_warning(
    expect_warning(shares <- svytrim_mean(bands, imputed), "its own breaks"), "the same estimates"
  )
  expect_equal(unname(coef(shares)), rep(0.25, 4))
})
