# In CI a missing Python side is a failure.
needs_python <- function() {
  if (!nzchar(Sys.getenv("CI"))) testthat::skip_if_not(svytrim::svytrim_available())
}

utils::data(api, nhanes, package = "survey", envir = environment())

# Two stages, unequal weights, and gaps of every type.
schools <- local({
  set.seed(1)
  n <- 480
  x <- data.frame(
    s = rep(1:6, each = 80), psu = rep(1:24, each = 20), ssu = rep(1:96, each = 5),
    n1 = rep(5:10, each = 80), n2 = 9, w = exp(rnorm(n, 3, 0.7)), x = runif(n), z = rnorm(n),
    kind = sample(c("a", "b", "c"), n, TRUE), sex = factor(sample(c("f", "m"), n, TRUE)),
    flag = runif(n) > 0.5, size = sample(1:6, n, TRUE), town = sample(c("p", "q"), n, TRUE)
  )
  x$y <- x$x * log(x$w) + rnorm(24)[x$psu] / 3 + rnorm(n)
  x$event <- factor(ifelse(x$y + rnorm(n) > 1.5, "yes", "no"))
  x$hits <- rbinom(n, x$size, plogis(x$x))
  x$kind[seq(1, n, 23)] <- NA
  x$flag[seq(2, n, 29)] <- NA
  x$size[seq(3, n, 31)] <- NA
  x$y[x$psu == 5] <- NA
  x
})

clustered <- function(data = schools) {
  survey::svydesign(~psu, strata = ~s, weights = ~w, data = data)
}

# svyglm run to a tight tolerance, and again from there to refresh its working weights.
tight <- function(formula, design, family = gaussian()) {
  control <- glm.control(1e-14, 200)
  run <- function(start) {
    arguments <- list(formula, design, family = family, start = start, control = control)
    suppressWarnings(do.call(survey::svyglm, arguments))
  }
  first <- run(NULL)
  fit <- if (anyNA(first$coefficients)) first else run(coef(first))
  fit$call$start <- NULL # so that update() works
  fit
}

expect_svyglm <- function(fit, reference) {
  testthat::expect_identical(names(coef(fit)), names(coef(reference)))
  se <- survey::SE(reference)
  testthat::expect_lt(max(abs(coef(fit) - coef(reference)) / se), 1e-6)
  testthat::expect_lt(max(abs(survey::SE(fit) / se - 1)), 1e-6)
  testthat::expect_lt(max(abs(confint(fit) - confint(reference)) / se), 1e-6)
  testthat::expect_equal(fit$df.residual, reference$df.residual)
}

with_options <- function(options, code) {
  old <- options(options)
  on.exit(options(old))
  code
}

# Runs code in a fresh R, and gives what it printed.
fresh_r <- function(code, env = character(), package = "svytrim") {
  env <- c(env, paste0("R_LIBS=", shQuote(paste(.libPaths(), collapse = ":"))), "R_TESTS=")
  unset <- sprintf("Sys.unsetenv('%s');", sub("=$", "", grep("^RETIC.*=$", env, value = TRUE)))
  code <- paste(c(unset, sprintf("suppressMessages(library(%s));", package), code), collapse = " ")
  rscript <- file.path(R.home("bin"), "Rscript")
  out <- system2(rscript, c("-e", shQuote(code)), stdout = TRUE, stderr = TRUE, env = env)
  paste(out, collapse = " ")
}

# Debian lacks some packages. The run on the current R has them all, so there this fails instead.
needs_package <- function(name, version = NULL) {
  if (!nzchar(Sys.getenv("SVYTRIM_ALL_PACKAGES"))) {
    return(testthat::skip_if_not_installed(name, version))
  }
  loadNamespace(name)
  stopifnot(utils::packageVersion(name) >= c(version, "0")[1])
}
