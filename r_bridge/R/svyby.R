# What people do with the result of svyby(), done with a table.

# A row to each cell, and a column to each term and to its standard error.
as_svyby <- function(x) {
  table <- x$table
  by <- seq_len(match("term", names(table)) - 1)
  terms <- unique(table$term)
  cells <- table[table$term == terms[1], by, drop = FALSE]
  values <- matrix(c(table$estimate, table$std_error), ncol = 2 * length(terms))
  colnames(values) <- c(terms, if (length(terms) > 1) paste0("se.", terms) else "se")
  wide <- cbind(cells, values)
  rownames(wide) <- if (length(by)) do.call(paste, c(unname(as.list(cells)), sep = "."))
  structure(wide, class = c("svyby", "data.frame"), svyby = list(
    margins = by, nstats = length(terms), vars = 1L, deffs = FALSE, statistic = x$source$kind,
    variables = terms, vartype = "se"
  ))
}

#' @export
`$.svytrim_table` <- function(x, name) {
  if (name %in% names(x)) {
    return(NextMethod())
  }
  columns <- c(as.list(as_svyby(x)), x$table)
  if (name %in% names(columns)) columns[[name]] else NextMethod()
}

#' @export
`[.svytrim_table` <- function(x, ...) if (...length() > 1) as_svyby(x)[...] else NextMethod()

#' @export
Ops.svytrim_table <- function(e1, e2) {
  generic <- get(".Generic")
  first <- inherits(e1, "svytrim_table")
  by <- if (!first) e1 else if (!missing(e2)) e2
  scales <- generic == "*" || (generic == "/" && first)
  if (!scales || !is.numeric(by) || !isTRUE(by > 0)) {
    abort(
      "A table can be multiplied or divided by one positive number. For other arithmetic use ",
      "coef(), or svytrim_contrast() if you need standard errors."
    )
  }
  wide <- as_svyby(if (first) e1 else e2)
  for (k in setdiff(seq_along(wide), attr(wide, "svyby")$margins)) {
    wide[[k]] <- get(generic)(wide[[k]], by)
  }
  wide
}

#' @importFrom stats ftable
#' @export
ftable.svytrim_table <- function(x, ...) {
  wide <- as_svyby(x)
  if (!length(attr(wide, "svyby")$margins)) abort("ftable() needs a table with by =.")
  ftable(wide, ...)
}

#' @importFrom survey deff
#' @export
deff.svytrim_table <- function(object, ...) {
  if (is.null(object$table$design_effect)) abort("Margins and contrasts have no design effects.")
  stats::setNames(object$table$design_effect, names(object$coefficients))
}
