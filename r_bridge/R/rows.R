# A fitted model's terms, on other rows.

# The frame of new rows, or of the fit's own.
frame_for <- function(object, newdata) {
  if (is.null(newdata)) {
    return(object$model)
  }
  terms <- stats::delete.response(object$terms)
  newdata <- plain_variables(newdata)
  check_variables(terms, newdata)
  has_calls <- any(vapply(as.list(attr(terms, "variables"))[-1], is.call, NA))
  if (has_calls && !is.null(object[["inputs"]])) {
    frame <- frame_below(object, terms, newdata)
  } else {
    frame <- stats::model.frame(terms, newdata, na.action = stats::na.pass)
    check_classes(object, terms, frame)
  }
  if (length(object$kept) < ncol(matrix_for(object, object$model[1, , drop = FALSE]))) {
    warn_each("Collinear columns were dropped: predictions hold only where they still are.")
  }
  frame
}

# A term may look at its whole column, as mean() and factor() do. So its summaries are fixed, the
# new rows go below the fit's own, and those must come out as they did.
frame_below <- function(object, terms, newdata) {
  design <- object$inputs$designs[[1]]
  seen <- seen_rows(design, object$inputs$domains[[1]])
  names <- attr(object$terms, "design.variables")
  names <- intersect(names, all.vars(attr(terms, "variables")))
  own <- plain_variables(design$variables[seen, names, drop = FALSE])
  attr(terms, "predvars")[-1] <- lapply(
    attr(terms, "predvars")[-1], fixed_summaries, own, environment(terms)
  )
  new <- newdata[names]
  for (name in names(Filter(is.factor, own))) new[[name]] <- as.character(new[[name]])
  both <- rbind(own, new, make.row.names = FALSE)
  frame <- stats::model.frame(terms, both, na.action = stats::na.pass)
  check_classes(object, terms, frame)
  for (name in changed_terms(frame[match(object$rows, seen), , drop = FALSE], object$model)) {
    abort(
      name, " depends on its whole column, or on something that has changed, so it has no value ",
      "for new rows. Add it to the design with update(), and fit again."
    )
  }
  structure(frame[-seq_along(seen), , drop = FALSE], row.names = attr(newdata, "row.names"))
}

# Puts in the value of each part that is no column, such as mean(age).
fixed_summaries <- function(code, data, env) {
  for (k in which(vapply(as.list(code), is.call, NA))) {
    if (!any(all.vars(code[[k]]) %in% names(data))) next
    value <- tryCatch(suppressWarnings(eval(code[[k]], data, env)), error = function(e) list())
    is_summary <- is.atomic(value) && length(value) && NROW(value) != nrow(data)
    code[[k]] <- if (is_summary) value else fixed_summaries(code[[k]], data, env)
  }
  code
}

changed_terms <- function(frame, stored) {
  plain <- function(x) as.vector(if (is.factor(x)) x else unclass(x))
  same <- function(name) isTRUE(all.equal(plain(frame[[name]]), plain(stored[[name]]), 1e-10))
  Filter(Negate(same), names(frame))
}

check_classes <- function(object, terms, frame) {
  classes <- attr(terms, "dataClasses")
  stats::.checkMFClasses(classes[setdiff(names(classes), names(object$xlevels))], frame)
}

# With all of its columns, collinear or not.
matrix_for <- function(object, frame) {
  terms <- stats::delete.response(matrix_terms(object$terms, object$model, object$family))
  for (name in names(object$xlevels)) {
    unseen <- setdiff(as.character(frame[[name]]), c(as.character(object$model[[name]]), NA))
    if (length(unseen)) {
      abort(name, " has the level '", unseen[1], "', which the fit did not see. Recode those rows.")
    }
    frame[[name]] <- factor(frame[[name]], object$xlevels[[name]])
  }
  stats::model.matrix(terms, frame, contrasts.arg = object$contrasts)
}

offset_of <- function(frame) {
  offset <- stats::model.offset(frame)
  if (is.null(offset)) numeric(nrow(frame)) else offset
}
