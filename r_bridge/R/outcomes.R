#' Ordinal, multinomial and Cox models
#'
#' They take the place of [survey::svyolr()] and [survey::svycoxph()]. For negative binomial
#' regression, give [svytrim()] `family = "negative_binomial"`. Each has the weighted, unweighted
#' and trimming methods and `"auto"`, but no pooling or smoothing.
#'
#' @section Other packages:
#' broom, emmeans, insight, marginaleffects, multcomp and parameters accept these fits, and
#' broom.helpers all but multinomial ones. They work from the fit's coefficients and covariance. All
#' but marginaleffects and multcomp use its degrees of freedom too, where on survey's fits they
#' often use the normal distribution.
#'
#' - emmeans has `polr()`'s modes for an ordinal fit, and `"prob"` and `"latent"` for a multinomial
#'   one. Its standard errors are design-based; on `svyolr()`'s fits they are not.
#' - marginaleffects needs Python. Give it `wts = TRUE` to average over the
#'   population, and not the sample. Its `type` is `predict()`'s. A Cox model's predictions leave
#'   out the baseline hazards, so they cannot compare strata.
#' - `augment()` adds predictions and their standard errors, but no residuals.
#'
#' @inheritParams svytrim
#' @param formula The response of `svytrim_olr()` is a factor in its order, or a number. That of
#'   `svytrim_coxph()` is `Surv(time, event)` or `Surv(entry, time, event)`; its formula may have
#'   `strata()`, and its ties are Efron's.
#' @param link `"logit"` or `"probit"`. `svyolr()`'s `method = "probit"` is understood too.
#' @param object A fit.
#' @param newdata A data frame; by default the rows used.
#' @param type `"response"` gives each level's probability, the mean count, or the hazard over that
#'   at the mean covariates (two-valued ones too, unlike `coxph()`). `"link"` gives the linear
#'   predictors. survey's names are understood too: `"probs"`, and for a Cox model `"lp"` and
#'   `"risk"`, which are centred as `coxph()`'s are.
#' @param se.fit Whether to give a list of the `fit` and its `se.fit`.
#' @return A fit of class `svytrim_model`, with methods for `coef()`, `vcov()`, `SE()`, `confint()`,
#'   `summary()`, `anova()`, `plot()` and `tidy()`. `predict()` and [svytrim_margins()] need Python.
#'   An ordinal model has its slopes first and then its thresholds, with `svyolr()`'s signs. A
#'   multinomial model sets each level against the first.
#' @examplesIf svytrim_available()
#' data(api, package = "survey")
#' design <- svydesign(~dnum + snum, weights = ~pw, data = apiclus2)
#' summary(svytrim_olr(cut(meals, c(-1, 20, 50, 100)) ~ ell, design))
#' predict(svytrim_multinom(stype ~ meals, design), data.frame(meals = c(10, 60)))
#' svytrim_coxph(Surv(api00, sch.wide == "Yes") ~ ell + strata(stype), design)
#' @export
svytrim_olr <- function(formula, design, link = "logit", method = NULL, subset = NULL, ...,
                        interval = NULL, df = NULL, seed = NULL, n_jobs = NULL) {
  refuse_dots(...)
  if (is.character(method) && isTRUE(method %in% c("logistic", "probit", "cloglog", "cauchit"))) {
    link <- sub("logistic", "logit", method)
    method <- NULL
  }
  options <- run_options(seed, interval = interval, df = df, n_jobs = n_jobs)
  inputs <- inputs_of(design, substitute(subset), parent.frame(), method, options)
  family <- list(family = "ordinal", link = as_option("link", link))
  fit_model(stats::as.formula(formula, parent.frame()), inputs, family, match.call())
}

fitter <- function(family) {
  function(formula, design, method = NULL, subset = NULL, ..., interval = NULL, df = NULL,
           seed = NULL, n_jobs = NULL) {
    refuse_dots(...)
    options <- run_options(seed, interval = interval, df = df, n_jobs = n_jobs)
    inputs <- inputs_of(design, substitute(subset), parent.frame(), method, options)
    fit_model(stats::as.formula(formula, parent.frame()), inputs, as_family(family), match.call())
  }
}

#' @rdname svytrim_olr
#' @export
svytrim_multinom <- fitter("multinomial")

#' @rdname svytrim_olr
#' @export
svytrim_coxph <- fitter("cox")

#' @rdname svytrim_olr
#' @export
predict.svytrim_model <- function(object, newdata = NULL, type = "response", se.fit = FALSE, ...) {
  refuse_dots(..., .hint = "For risks by a time, use svytrim_margins().")
  more <- switch(object$family$family, cox = c("lp", "risk"), ordinal = , multinomial = "probs")
  type <- sub("probs", "response", match.arg(type, c("response", "link", more)))
  frame <- frame_for(object, newdata)
  if (type %in% c("lp", "risk")) {
    found <- as_coxph_predicts(object, frame, type)
    return(if (se.fit) found else found$fit)
  }
  found <- call_python("predict", c(prepare_again(object)$request, list(
    x = pack(matrix_for(object, frame)), offset = pack(offset_of(frame)), scale = type,
    coef = pack(object$coefficients), vcov = pack(object$covariance)
  )))
  shaped <- function(values) {
    dimnames(values) <- list(rownames(frame), found$outcomes)
    if (length(found$outcomes)) values else values[, 1]
  }
  estimate <- shaped(found$estimate)
  if (se.fit) list(fit = estimate, se.fit = shaped(found$std_error)) else estimate
}

# coxph() sets a row against the means of its stratum. With no strata, it leaves indicators and the
# offset as they are.
as_coxph_predicts <- function(object, frame, type) {
  columns <- function(rows) matrix_for(object, rows)[, object$kept[-1], drop = FALSE]
  strata <- names(frame)[is_strata(names(frame))]
  stratum <- function(rows) do.call(paste, c(list(rep("in", nrow(rows))), rows[strata]))
  own <- columns(object$model)
  weights <- object$sampling.weights
  means <- rowsum(own * weights, stratum(object$model)) / c(rowsum(weights, stratum(object$model)))
  if (!length(strata)) means[, apply(own, 2, function(x) all(x %in% -1:1))] <- 0
  x <- columns(frame) - means[match(stratum(frame), rownames(means)), , drop = FALSE]
  offset <- offset_of(frame) - if (length(strata)) mean(offset_of(object$model)) else 0
  lp <- drop(x %*% object$coefficients) + offset
  se <- sqrt(rowSums(x %*% object$covariance * x))
  if (type == "lp") list(fit = lp, se.fit = se) else list(fit = exp(lp), se.fit = exp(lp) * se)
}

#' @export
coef.svytrim_model <- coef.svytrim

#' @export
vcov.svytrim_model <- vcov.svytrim

#' @export
SE.svytrim_model <- SE.svytrim

#' @export
nobs.svytrim_model <- nobs.svytrim

#' @export
confint.svytrim_model <- confint.svytrim

#' @export
model.frame.svytrim_model <- model.frame.svytrim

# regTermTest() takes an unknown model's degrees of freedom from the number of its residuals.
#' @export
residuals.svytrim_model <- function(object, ...) {
  if (!identical(sys.function(sys.parent()), survey::regTermTest)) no_rows()
  if (!isTRUE(object$df.residual %% 1 == 0)) abort("Give regTermTest() df = fit$df.residual.")
  numeric(object$df.residual + length(object$coefficients))
}

no_rows <- function() {
  abort("This model has no residuals or deviance. Use predict(), or svytrim_statistics(fit).")
}

#' @export
deviance.svytrim_model <- function(object, ...) no_rows()

#' @export
fitted.svytrim_model <- function(object, ...) {
  stats::napredict(object$na.action, stats::predict(object))
}

#' @export
weights.svytrim_model <- weights.svytrim

# A column to each coefficient, which is how regTermTest() finds a term's.
#' @export
model.matrix.svytrim_model <- function(object, ...) {
  x <- matrix_for(object, object$model)[, object$kept[object$columns], drop = FALSE]
  structure(x, dimnames = list(rownames(x), names(object$coefficients)), assign = object$assign)
}
