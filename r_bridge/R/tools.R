# emmeans's own methods for svyglm serve, given the data, and told of any columns that were dropped.

as_svyglm <- function(object) {
  parts <- c("cov.unscaled", "prior.weights", "rank")
  if (!is.null(object[["inputs"]])) parts <- c(parts, "survey.design")
  more <- lapply(stats::setNames(nm = parts), function(name) do.call(`$`, list(object, name)))
  structure(replace(unclass(object), parts, more), class = c("svyglm", "glm", "lm"))
}

#' @exportS3Method emmeans::recover_data
recover_data.svytrim <- function(object, data = NULL, ...) { # nolint: object_name_linter.
  from <- function(data) emmeans::recover_data(as_svyglm(object), data = data, ...)
  found <- tryCatch(from(data), error = function(e) NULL) # it looks for the design by its name
  if (is.data.frame(found) || !is.null(data)) {
    return(if (is.null(found)) from(data) else found)
  }
  from(if (is.null(object[["inputs"]])) object$model else plain_variables(object$data))
}

#' @exportS3Method emmeans::emm_basis
emm_basis.svytrim <- function(object, trms, xlev, grid, ...) { # nolint: object_name_linter.
  found <- emmeans::emm_basis(as_svyglm(object), trms, xlev, grid, ...)
  own <- matrix_for(object, object$model)
  if (ncol(own) > length(object$kept)) {
    frame <- stats::model.frame(trms, grid, na.action = stats::na.pass, xlev = xlev)
    found$X <- stats::model.matrix(trms, frame, contrasts.arg = object$contrasts)
    found$bhat <- replace(rep(NA, ncol(own)), object$kept, object$coefficients)
    found$nbasis <- svd(own, 0, ncol(own))$v[, -seq_along(object$kept), drop = FALSE]
  }
  found
}
