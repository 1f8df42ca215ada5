#' Methods for a svytrim fit
#'
#' None of them needs Python. Functions that need a likelihood, such as `AIC()` and `anova()`, are
#' refused: use [survey::regTermTest()].
#'
#' @param object,x A fit from [svytrim()].
#' @param parm,level Coefficients, by name or position, and the level of their intervals.
#' @param newdata A data frame; by default the rows used.
#' @param type For `predict()`, `"link"` or `"response"`. For `residuals()`, `"deviance"`,
#'   `"pearson"`, `"working"` or `"response"`; as in `svyglm()`, only the first carries the
#'   sampling weights.
#' @param se.fit Whether to give standard errors, which `SE()` then extracts.
#' @param ... Not used.
#' @return As for [survey::svyglm()]. `predict()` includes the model's offset. `weights()` gives the
#'   weights that the method used, unscaled, or the sampling weights if it has no one set. Under
#'   `options(na.action = "na.exclude")`, it, `fitted()` and `residuals()` are padded with `NA`.
#' @examplesIf svytrim_available()
#' data(api, package = "survey")
#' fit <- svytrim(api00 ~ ell, svydesign(~dnum + snum, weights = ~pw, data = apiclus2))
#' confint(fit)
#' predict(fit, data.frame(ell = c(10, 50)))
#' @name svytrim_fit
NULL

#' @rdname svytrim_fit
#' @export
coef.svytrim <- function(object, ...) object$coefficients

#' @rdname svytrim_fit
#' @export
vcov.svytrim <- function(object, ...) object$covariance

#' @rdname svytrim_fit
#' @export
SE.svytrim <- function(object, ...) sqrt(diag(object$covariance))

#' @rdname svytrim_fit
#' @importFrom stats nobs
#' @export
nobs.svytrim <- function(object, ...) length(object$linear.predictors)

#' @rdname svytrim_fit
#' @export
confint.svytrim <- function(object, parm = names(object$coefficients), level = 0.95, ...) {
  refuse_dots(..., .hint = "Set degrees of freedom in svytrim(df =).")
  if (!isTRUE(level > 0 && level < 1)) abort("level must lie between 0 and 1, as 0.95 does.")
  tails <- c(1 - level, 1 + level) / 2
  if (object$interval == "posterior") {
    limits <- t(apply(object$draws, 3, stats::quantile, tails))
  } else {
    margin <- SE(object) * stats::qt(tails[2], ifelse(object$df > 0, object$df, NaN))
    limits <- object$coefficients + cbind(-margin, margin)
  }
  dimnames(limits) <- list(names(object$coefficients), paste(signif(100 * tails, 4), "%"))
  limits[parm, , drop = FALSE]
}

#' @export
model.frame.svytrim <- function(formula, ...) formula$model

#' @export
model.matrix.svytrim <- function(object, ...) {
  structure(matrix_for(object, object$model), assign = object$assign)
}

matrix_for <- function(object, frame) {
  for (name in names(object$xlevels)) {
    unseen <- setdiff(as.character(frame[[name]]), c(as.character(object$model[[name]]), NA))
    if (length(unseen)) {
      abort(name, " has the level '", unseen[1], "', which the fit did not see. Recode those rows.")
    }
    frame[[name]] <- factor(frame[[name]], object$xlevels[[name]])
  }
  x <- stats::model.matrix(attr(frame, "terms"), frame, contrasts.arg = object$contrasts)
  x[, object$kept, drop = FALSE]
}

#' @rdname svytrim_fit
#' @export
predict.svytrim <- function(object, newdata = NULL, type = c("link", "response"), se.fit = TRUE,
                            ...) {
  refuse_dots(..., .hint = "For totals and covariances, use svycontrast().")
  frame <- object$model
  if (!is.null(newdata)) {
    terms <- stats::delete.response(object$terms)
    newdata <- plain_variables(newdata)
    check_variables(terms, newdata)
    frame <- stats::model.frame(terms, newdata, na.action = stats::na.pass)
    classes <- attr(terms, "dataClasses")
    stats::.checkMFClasses(classes[setdiff(names(classes), names(object$xlevels))], frame)
  }
  x <- matrix_for(object, frame)
  if (!is.null(newdata) && any(startsWith(as.character(object$warnings), "Dropped"))) {
    warn_each("Collinear columns were dropped: predictions hold only where they still are.")
  }
  value <- drop(x %*% object$coefficients)
  if (!is.null(stats::model.offset(frame))) value <- value + stats::model.offset(frame)
  variance <- rowSums((x %*% object$covariance) * x)
  type <- match.arg(type)
  if (type == "response") {
    variance <- variance * object$family$mu.eta(value)^2
    value <- object$family$linkinv(value)
  }
  if (se.fit) structure(value, var = variance, statistic = type, class = "svystat") else value
}

#' @rdname svytrim_fit
#' @export
fitted.svytrim <- function(object, ...) stats::napredict(object$na.action, object$fitted.values)

#' @rdname svytrim_fit
#' @importFrom stats weights
#' @export
weights.svytrim <- function(object, ...) {
  refuse_dots(..., .hint = "A svytrim fit has no working weights.")
  own <- object[["weights"]]
  stats::naresid(object$na.action, if (is.null(own)) object$sampling.weights else own)
}

# The parts of a glm that a fit does not store: a value or a refusal, and never a quiet NULL.
#' @export
`$.svytrim` <- function(x, name) {
  if (name %in% c("deviance", "null.deviance", "aic")) no_likelihood()
  if (name %in% c("qr", "R", "effects", "naive.cov", "df.null", "iter", "data")) {
    abort("A svytrim fit has no $", name, ". See ?svytrim_fit for what it offers.")
  }
  switch(name,
    fitted = ,
    fitted.values = x$family$linkinv(x$linear.predictors),
    residuals = residuals_of(x, "working"),
    prior.weights = x$sampling.weights / mean_weight(x) * if (is.matrix(x$y)) rowSums(x$y) else 1,
    rank = length(x$coefficients),
    cov.unscaled = x$covariance,
    formula = stats::formula(x$terms),
    NextMethod()
  )
}

# As in svyglm, the mean is of the domain's rows, incomplete or not. Format 1 did not keep it.
mean_weight <- function(object) c(object[["mean.weight"]], mean(object$sampling.weights))[1]

#' @rdname svytrim_fit
#' @export
residuals.svytrim <- function(object, type = c("deviance", "pearson", "working", "response"), ...) {
  stats::naresid(object$na.action, residuals_of(object, match.arg(type)))
}

residuals_of <- function(object, type) {
  y <- object$y
  if (is.matrix(y)) y <- ifelse(rowSums(y) > 0, y[, 1] / rowSums(y), 0)
  weights <- object$prior.weights
  sampling <- object$sampling.weights / mean(object$sampling.weights)
  family <- object$family
  mu <- object$fitted.values
  (y - mu) * switch(type,
    deviance = sqrt(pmax(family$dev.resids(y, mu, weights), 0)) / pmax(abs(y - mu), 1e-300),
    pearson = sqrt(weights / sampling / family$variance(mu)),
    working = 1 / family$mu.eta(object$linear.predictors),
    response = 1
  )
}

no_likelihood <- function() {
  abort(
    "A svytrim fit has no likelihood or deviance. Test terms with regTermTest(fit, ~term), and ",
    "take measures of fit from svyglm()."
  )
}

#' @export
anova.svytrim <- function(object, ...) no_likelihood()

#' @export
logLik.svytrim <- function(object, ...) no_likelihood()

#' @export
deviance.svytrim <- function(object, ...) no_likelihood()

#' @export
extractAIC.svytrim <- function(fit, ...) no_likelihood()

#' @export
AIC.svytrim <- function(object, ..., k = 2) no_likelihood()

#' @importFrom stats BIC
#' @export
BIC.svytrim <- function(object, ...) no_likelihood()

#' @importFrom stats sigma
#' @export
sigma.svytrim <- function(object, ...) no_likelihood()

#' @importFrom survey psrsq
#' @export
psrsq.svytrim <- function(object, ...) no_likelihood()
