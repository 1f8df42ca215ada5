needs_python()

test_that("formulas and families behave as in svyglm", {
  design <- update(clustered(), rank = ordered(size))
  models <- list(
    list(y ~ splines::ns(x, 3) + poly(z, 2) + rank, gaussian()),
    list(y ~ C(sex, "contr.sum") * x + I(x^2) - 1, gaussian()),
    list(cbind(hits, size - hits) ~ x, quasibinomial("probit")),
    list(I(y > 1) ~ x + kind, quasibinomial("cloglog")),
    list(hits ~ x + offset(log(size)), quasipoisson()),
    list(exp(y / 4) ~ x, Gamma("log"))
  )
  for (m in models) {
    expect_svyglm(svytrim(m[[1]], design, m[[2]], "weighted"), tight(m[[1]], design, m[[2]]))
  }
  expect_warning(fit <- svytrim(y ~ x + I(2 * x) + z, design, method = "FWT"), "I\\(2 \\* x\\)")
  expect_svyglm(fit, tight(y ~ x + z, design))
  expect_equal(regTermTest(fit, ~z)$p, regTermTest(tight(y ~ x + z, design), ~z)$p)
})

test_that("declared missing codes are missing, and labels are kept", {
  data <- tibble::as_tibble(schools)
  labels <- c(low = 1, high = 2, refused = 9)
  codes <- ifelse(is.na(schools$flag), 9, schools$flag + 1)
  data$level <- haven::labelled_spss(codes, labels, na_values = 9)
  data$amount <- haven::labelled_spss(replace(schools$x, 1:9, 998), na_range = c(990, 999))
  data$score <- haven::labelled(schools$y, c(none = 0))
  fit <- svytrim(score ~ haven::as_factor(level) + amount, clustered(data), method = "weighted")
  clean <- tight(y ~ flag + x, clustered(transform(schools, x = replace(x, 1:9, NA))))
  expect_equal(unname(coef(fit)), unname(coef(clean)))
  expect_equal(names(coef(fit))[2], "haven::as_factor(level)high")
})

test_that("faults arrive as R conditions that name the cause", {
  design <- update(clustered(), id = paste0("p", 1:480))
  refusal <- function(code, text) expect_error(code, text, class = "svytrim_error")
  refusal(svytrim(y ~ sizes, design), "Did you mean 'size'")
  refusal(svytrim(y ~ x, design, method = "PWTF3"), "^method = 'PWTF3' is unknown[^\n]*$")
  refusal(svytrim(y ~ x, design, method = wt_pool(draws = 100)), "does not apply")
  refusal(svytrim(y ~ x, design, weight_strata = 5), "Unused argument: weight_strata = 5")
  refusal(svytrim(y ~ x, design, inverse.gaussian()), "family")
  refusal(svytrim(as.integer(event) ~ x, design, binomial), "coded 1/2")
  refusal(svytrim(event ~ x, design), "binomial family")
  refusal(svytrim(log(hits) ~ x, design), "infinite")
  refusal(svytrim(y ~ id * kind, design), "limit of 1,000")
  refusal(svytrim(y ~ x, design, subset = x), "TRUE or FALSE")
  refusal(wt_trim(cap = NA), "not NA")
  expect_warning(svytrim(I(x > 0.5) ~ x, design, binomial, "weighted"), "Separation",
    class = "svytrim_warning"
  )
})

test_that("the workspace gives constants, but no variables", {
  design <- clustered()
  left_over <- sort(schools$z)
  others <- list(z = left_over)
  knots <- c(0.3, 0.5, 0.7)
  for (formula in c(y ~ left_over, y ~ I(x * left_over), y ~ others[["z"]], y ~ log(class))) {
    expect_error(svytrim(formula, design), "design has no variable", class = "svytrim_error")
  }
  fit <- svytrim(y ~ splines::ns(x, knots = knots) + C(sex, contr.sum) + I(x * z), design)
  expect_length(predict(fit, schools[1:3, ]), 3)
  z <- 1:3
  expect_error(predict(fit, schools[1:3, c("x", "sex")]), "no variable 'z'")
})

test_that("a level that is misspelt, in the code or in the data, warns", {
  expect_warning(svytrim(y ~ x, clustered(), subset = sex != "F"), "No row has the level 'F'")
  expect_warning(svytrim(y ~ I(kind %in% c("a", "d")), clustered()), "has the level 'd'")
  design <- clustered(transform(schools, town = replace(town, seq(1, 480, 8), "P")))
  expect_warning(svytrim(y ~ town, design), "differ only in case")
  expect_warning(svytrim(y ~ x, design, subset = town == "p"), "does not match 'P'")
})
