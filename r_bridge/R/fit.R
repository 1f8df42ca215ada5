#' Methods for a svytrim fit
#'
#' None of them needs Python. A fit also serves [regTermTest()], [survey::svycontrast()] and
#' [survey::svypredmeans()], and the packages broom, emmeans, gtsummary, insight, marginaleffects,
#' multcomp and parameters. Under `"auto"` those work from its coefficients; [svytrim_margins()]
#' and [svytrim_contrast()] give each result the proved bound. Under `"weighted"` they mostly give
#' `svyglm()`'s numbers; but predictions include an offset, and a calibrated subset counts only its
#' own rows.
#' The methods of `glm` and `lm` that need a likelihood or leverages are refused. For `AIC()` and
#' `BIC()`, see [svytrim_statistics()], and for `drop1()`, [anova.svytrim()].
#'
#' @param object,x A fit from [svytrim()].
#' @param parm,level Coefficients, by name or position, and the level of their intervals.
#' @param newdata A data frame; by default the rows used.
#' @param type For `predict()`, `"link"`, `"response"`, or `"terms"` for each term's centred part,
#'   which [termplot()] draws. For `residuals()`, `"deviance"`, `"pearson"`, `"working"`,
#'   `"response"` or `"partial"`; as in `svyglm()`, only the first carries the sampling weights.
#'   For `weights()`, only `"prior"`.
#' @param se.fit Whether to give standard errors, which `SE()` then extracts.
#' @param terms For `type = "terms"`, those to give. By default, all of them.
#' @param ddf,df.resid Degrees of freedom, in place of the fit's.
#' @param method Only `"Wald"`.
#' @param vcov Whether to give the predictions' whole covariance matrix.
#' @param total The population's size, to predict its total from the totals in `newdata`.
#' @param interval Only `"none"`, which insight passes, with a `level` that then means nothing.
#' @param correlation Whether to add the coefficients' correlations.
#' @param ... Not used.
#' @return As for [survey::svyglm()]. `predict()` includes the model's offset, and takes a summary
#'   such as the mean in `I(x - mean(x))` from the fit's rows. `weights()` gives the
#'   weights that the method used, unscaled, or the sampling weights if it has no one set. Under
#'   `na.action = na.exclude`, it, `fitted()` and `residuals()` are padded with `NA`.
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
nobs.svytrim <- function(object, ...) nrow(object$model)

#' @rdname svytrim_fit
#' @export
confint.svytrim <- function(object, parm = names(object$coefficients), level = 0.95,
                            method = "Wald", ddf = NULL, ...) {
  refuse_dots(..., .hint = "")
  if (!identical(method, "Wald")) no_likelihood()
  if (!isTRUE(level > 0 && level < 1)) abort("level must lie between 0 and 1, as 0.95 does.")
  df <- df_in_use(object, ddf)
  if (object$interval == "posterior") {
    limits <- t(apply(object$draws, 3, stats::quantile, c(1 - level, 1 + level) / 2))
  } else if (object$interval == "directed") {
    limits <- directed_limits(object$directed, level)
  } else {
    margin <- SE(object) * stats::qt((1 + level) / 2, df)
    limits <- object$coefficients + cbind(-margin, margin)
  }
  named_limits(limits, object, parm, level)
}

df_in_use <- function(object, given) {
  if (is.null(given)) {
    return(ifelse(object$df > 0, object$df, NaN))
  }
  if (object$interval == "posterior") abort("A posterior interval has no degrees of freedom.")
  if (object$interval == "directed") abort("For a directed interval, give df = to the fit itself.")
  if (!is.numeric(given) || !isTRUE(all(given > 0))) abort("Degrees of freedom must be above 0.")
  given
}

named_limits <- function(limits, object, parm, level) {
  dimnames(limits) <- list(names(object$coefficients), tail_names(level))
  limits[parm, , drop = FALSE]
}

tail_names <- function(level) paste(signif(50 * c(1 - level, 1 + level), 4), "%")

#' @export
model.frame.svytrim <- function(formula, ...) formula$model

#' @export
model.matrix.svytrim <- function(object, data = NULL, ...) {
  x <- matrix_for(object, if (is.null(attr(data, "terms"))) frame_for(object, data) else data)
  structure(x[, object$kept, drop = FALSE], assign = object$assign, contrasts = object$contrasts)
}

#' @importFrom stats family
#' @export
family.svytrim <- function(object, ...) object$family

#' @importFrom stats formula
#' @export
formula.svytrim <- function(x, ...) stats::formula(x$terms)

#' @export
labels.svytrim <- function(object, ...) attr(object$terms, "term.labels")[unique(object$assign)]

#' @importFrom stats case.names
#' @export
case.names.svytrim <- function(object, ...) rownames(object$model)

#' @importFrom stats variable.names
#' @export
variable.names.svytrim <- function(object, ...) names(object$coefficients)

#' @importFrom stats deviance
#' @export
deviance.svytrim <- function(object, ...) sum(residuals_of(object, "deviance")^2)

#' @rdname svytrim_fit
#' @export
predict.svytrim <- function(object, newdata = NULL, type = c("link", "response", "terms"),
                            se.fit = type != "terms", ..., vcov = FALSE, total = NULL,
                            interval = "none", level = NULL, terms = NULL) {
  refuse_dots(..., .hint = "")
  if (!identical(interval, "none")) abort("For intervals, use confint(predict(fit, newdata)).")
  type <- match.arg(type)
  frame <- frame_for(object, newdata)
  x <- matrix_for(object, frame)[, object$kept, drop = FALSE]
  if (type == "terms") {
    return(term_parts(object, x, terms, se.fit))
  }
  if (!is.null(total)) {
    if (object$family$link != "identity") abort("total applies only under the identity link.")
    x[, object$assign == 0] <- total
  }
  value <- drop(x %*% object$coefficients) + offset_of(frame)
  if (type == "response") {
    x <- x * object$family$mu.eta(value)
    value <- object$family$linkinv(value)
  }
  if (!se.fit) { # svypredmeans() of survey 4.1 takes coef() of this
    wrapped <- identical(sys.function(sys.parent()), survey::svypredmeans)
    return(if (wrapped) structure(value, class = "svystat") else value)
  }
  half <- x %*% object$covariance
  variance <- if (vcov) tcrossprod(half, x) else rowSums(half * x)
  structure(value, var = variance, statistic = type, class = "svystat")
}

# As for glm(), a term is measured from its plain mean over the fit's rows, given an intercept.
term_parts <- function(object, x, terms, se.fit) {
  centre <- colMeans(stats::model.matrix(object)) * attr(object$terms, "intercept")
  x <- sweep(x, 2, centre)
  labels <- attr(object$terms, "term.labels")
  each_term <- function(part) {
    found <- vapply(seq_along(labels), function(k) {
      own <- object$assign == k
      part(x[, own, drop = FALSE], own)
    }, numeric(nrow(x)))
    found <- matrix(found, nrow(x), dimnames = list(rownames(x), labels))
    if (is.null(terms)) found else found[, terms, drop = FALSE]
  }
  fit <- each_term(function(x, own) drop(x %*% object$coefficients[own]))
  attr(fit, "constant") <- sum(centre * object$coefficients)
  if (!se.fit) {
    return(fit)
  }
  errors <- each_term(function(x, own) sqrt(rowSums(x %*% object$covariance[own, own] * x)))
  list(fit = fit, se.fit = errors)
}

#' @rdname svytrim_fit
#' @export
fitted.svytrim <- function(object, ...) stats::napredict(object$na.action, object$fitted.values)

#' @rdname svytrim_fit
#' @importFrom stats weights
#' @export
weights.svytrim <- function(object, type = "prior", ...) {
  refuse_dots(..., .hint = "")
  if (!identical(type, "prior")) abort("A svytrim fit has no working weights. Leave out type.")
  own <- object[["weights"]]
  stats::naresid(object$na.action, if (is.null(own)) object$sampling.weights else own)
}

# The parts of a glm that a fit does not store: a value or a refusal, and never a quiet NULL.
#' @export
`$.svytrim` <- function(x, name) {
  if (name %in% c("null.deviance", "aic", "naive.cov")) no_likelihood()
  if (name %in% c("qr", "R", "effects", "df.null", "iter", "converged")) {
    abort("A svytrim fit has no $", name, ". See ?svytrim_fit for what it offers.")
  }
  switch(name,
    draws = ,
    details = with_posterior(x, name),
    fitted = ,
    fitted.values = x$family$linkinv(x$linear.predictors),
    residuals = residuals_of(x, "working"),
    prior.weights = x$sampling.weights / mean_weight(x) * if (is.matrix(x$y)) rowSums(x$y) else 1,
    rank = length(x$coefficients),
    cov.unscaled = x$covariance,
    formula = stats::formula(x$terms),
    deviance = deviance(x),
    offset = stats::model.offset(x$model),
    survey.design = stored_inputs(x)$designs[[1]][x$rows, ],
    data = stored_inputs(x)$designs[[1]]$variables[x$rows, , drop = FALSE],
    NextMethod()
  )
}

# As in svyglm, the mean is of the domain's rows, incomplete or not. Format 1 did not keep it.
mean_weight <- function(object) c(object[["mean.weight"]], mean(object$sampling.weights))[1]

#' @rdname svytrim_fit
#' @export
residuals.svytrim <- function(object, type = "deviance", ...) {
  type <- match.arg(type[1], c("deviance", "pearson", "working", "response", "partial"))
  found <- residuals_of(object, sub("partial", "working", type))
  if (type == "partial") found <- found + stats::predict(object, type = "terms")
  stats::naresid(object$na.action, found)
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
