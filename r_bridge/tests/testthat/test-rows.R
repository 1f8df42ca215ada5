needs_python()

rows <- transform(schools, code = 10 * match(town, c("p", "q")) + 20 * (sex == "m"))
design <- clustered(rows)
weighted <- function(formula) svytrim(formula, design, method = "weighted")

test_that("a summary in a term is that of the fit's rows", {
  plain <- weighted(y ~ x + kind)
  for (model in c(y ~ I(x - mean(x)) + kind, y ~ I((x - median(x)) / sd(x)) + kind)) {
    fit <- weighted(model)
    expect_equal(coef(svytrim_slopes(fit, ~x)), coef(svytrim_slopes(plain, ~x)))
    expect_equal(svytrim_margins(fit, ~kind)$table, svytrim_margins(plain, ~kind)$table)
    expect_equal(predict(fit, rows[c(5, 1, 9), ]), predict(plain, rows[c(5, 1, 9), ]))
  }
  split <- weighted(y ~ I(x > quantile(x, 0.3)))
  found <- svytrim_margins(split, ~x, at = list(x = c(0.1, 0.9)), contrast = "difference")
  expect_equal(unname(coef(found)), coef(split)[[2]])
})

test_that("a factor made in a term keeps its levels", {
  expected <- coef(svytrim_margins(weighted(y ~ factor(code)), ~code))
  for (model in c(y ~ relevel(factor(code), "20"), y ~ factor(code, labels = letters[1:4]))) {
    expect_equal(coef(svytrim_margins(weighted(model), ~code)), expected)
  }
  fit <- weighted(y ~ as.numeric(factor(town)))
  expect_equal(unname(diff(coef(svytrim_margins(fit, ~town)))), coef(fit)[[2]])
})

test_that("a term that has no value for new rows is refused", {
  fit <- weighted(y ~ rank(x))
  expect_error(predict(fit, data.frame(x = 0.5)), "depends on its whole column")
  expect_error(svytrim_slopes(fit, ~x), "depends on its whole column")
})

test_that("each imputation has its own summaries", {
  tables <- lapply(1:2, function(k) transform(rows, x = x + k * z))
  imputed <- clustered(mitools::imputationList(tables))
  margin <- function(model) {
    svytrim_margins(svytrim(model, imputed, method = "weighted"), at = list(x = 2))$table
  }
  expect_equal(margin(y ~ I(x - mean(x))), margin(y ~ x))
})

test_that("a result does not follow the workspace or the options", {
  knot <- 0.3
  fit <- weighted(y ~ pmin(x, knot) + kind)
  table <- svytrim_mean(~ I(x > knot), design, by = ~ I(z > knot))
  ask <- function() {
    list(
      svytrim_margins(fit, ~kind)$table, svytrim_contrast(fit, c(kindb = 1))$table, AIC(fit),
      predict(fit, rows[3:5, ]), confint(table, level = 0.9)
    )
  }
  before <- ask()
  knot <- 0.8
  expect_equal(with_options(list(contrasts = c("contr.sum", "contr.poly")), ask()), before)

  lonely <- clustered(rows[rows$psu > 3, ])
  adjusted <- with_options(list(survey.lonely.psu = "adjust"), svytrim_mean(~x, lonely))
  expect_equal(SE(svytrim_contrast(adjusted, 1))[[1]], SE(adjusted)[[1]])

  bent <- function(x) pmin(x, knot)
  fit <- weighted(y ~ bent(x))
  knot <- 0.3
  expect_error(AIC(fit), "no longer gives the values")
  expect_error(predict(fit, rows), "something that has changed")
})
