#' Methods for a svytrim fit
#'
#' None of them needs Python. Functions that need a likelihood, such as `AIC()` and `anova()`, are
#' refused: use [survey::regTermTest()].
#'
#' @param object,x A fit from [svytrim()].
#' @param parm,level Coefficients, by name or position, and the level of their intervals.
#' @param newdata A data frame; by default the rows used.
#' @param type For `predict()`, `"link"` or `"response"`. For `residuals()`, `"deviance"`,
#'   `"pearson"`, `"working"` or `"response"`; the first two carry the sampling weights, scaled to
#'   a mean of 1.
#' @param se.fit Whether to give standard errors, which `SE()` then extracts.
#' @param ... Not used.
#' @return As for [survey::svyglm()]. `predict()` includes the model's offset.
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
    check_variables(all.vars(terms), newdata, environment(terms))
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
fitted.svytrim <- function(object, ...) object$family$linkinv(object$linear.predictors)

#' @rdname svytrim_fit
#' @export
residuals.svytrim <- function(object, type = c("deviance", "pearson", "working", "response"), ...) {
  y <- object$y
  weights <- object$sampling.weights / mean(object$sampling.weights)
  if (is.matrix(y)) {
    weights <- weights * rowSums(y)
    y <- ifelse(rowSums(y) > 0, y[, 1] / rowSums(y), 0)
  }
  family <- object$family
  mu <- stats::fitted(object)
  (y - mu) * switch(match.arg(type),
    deviance = sqrt(pmax(family$dev.resids(y, mu, weights), 0)) / pmax(abs(y - mu), 1e-300),
    pearson = sqrt(weights / family$variance(mu)),
    working = 1 / family$mu.eta(object$linear.predictors),
    response = 1
  )
}

no_likelihood <- function() {
  abort("A svytrim fit has no likelihood or deviance. Test terms with regTermTest(fit, ~term).")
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
