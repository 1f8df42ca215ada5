#' Means, shares, totals, ratios and quantiles by subgroup
#'
#' They take the place of [survey::svymean()] and its kin, and of [survey::svyby()] over them. The
#' default method learns the weights' effect from all the cells together, and moves none more than
#' 0.6 standard errors from its weighted estimate. Pooling and smoothing apply only to means.
#'
#' Proportions have Korn and Graubard's intervals, and quantiles Woodruff's. An empty cell or one
#' in a single PSU does not stop the table. The column `flag` marks those, and the proportions that
#' fail the National Center for Health Statistics' standards.
#'
#' @inheritParams svytrim
#' @param x,numerator A one-sided formula. A factor, text or logical variable gives each level's
#'   share or count. `svytrim_crosstab()` takes two such, as `~a + b`.
#' @param by A one-sided formula. Each combination of its variables' levels is a cell.
#' @param denominator A one-sided formula of one number.
#' @param quantiles Numbers from 0 to 1.
#' @param na.rm Rows that lack any variable are left out, and counted. `FALSE` refuses them.
#' @return A [svytrim_table], in the order and with the names of `svyby()`'s coefficients; but an
#'   empty cell stays, as `NaN`, and an unused level goes, so give contrasts by name. That of
#'   `svytrim_crosstab()` has the share of each pair of levels, and in `test` the second-order
#'   Rao-Scott test of independence.
#' @examplesIf svytrim_available()
#' data(nhanes, package = "survey")
#' design <- svydesign(~SDMVPSU, strata = ~SDMVSTRA, weights = ~WTMEC2YR, nest = TRUE,
#'   data = nhanes
#' )
#' svytrim_mean(~HI_CHOL, design, by = ~agecat + RIAGENDR)
#' svytrim_crosstab(~agecat + HI_CHOL, design)$test
#' @export
svytrim_mean <- function(x, design, by = NULL, method = "auto", subset = NULL, ..., na.rm = TRUE,
                         seed = NULL, n_jobs = NULL) {
  refuse_dots(...)
  options <- run_options(seed, n_jobs = n_jobs)
  inputs <- inputs_of(design, substitute(subset), parent.frame(), method, options)
  make_table(list(kind = "mean", x = x, by = by, inputs = inputs, na.rm = na.rm))
}

#' @rdname svytrim_mean
#' @export
svytrim_total <- function(x, design, by = NULL, method = "auto", subset = NULL, ..., na.rm = TRUE) {
  refuse_dots(...)
  inputs <- inputs_of(design, substitute(subset), parent.frame(), method, list(seed = 0))
  make_table(list(kind = "total", x = x, by = by, inputs = inputs, na.rm = na.rm))
}

#' @rdname svytrim_mean
#' @export
svytrim_ratio <- function(numerator, denominator, design, by = NULL, method = "auto", subset = NULL,
                          ..., na.rm = TRUE) {
  refuse_dots(...)
  inputs <- inputs_of(design, substitute(subset), parent.frame(), method, list(seed = 0))
  make_table(list(
    kind = "ratio", x = numerator, over = denominator, by = by, inputs = inputs, na.rm = na.rm
  ))
}

#' @rdname svytrim_mean
#' @export
svytrim_quantile <- function(x, design, quantiles = 0.5, by = NULL, method = "auto", subset = NULL,
                             ..., na.rm = TRUE) {
  refuse_dots(...)
  if (!is.numeric(quantiles)) abort("quantiles must be numbers from 0 to 1.")
  inputs <- inputs_of(design, substitute(subset), parent.frame(), method, list(seed = 0))
  q <- unique(as_option("quantiles", quantiles))
  make_table(list(kind = "quantile", x = x, q = q, by = by, inputs = inputs, na.rm = na.rm))
}

#' @rdname svytrim_mean
#' @export
svytrim_crosstab <- function(x, design, method = "auto", subset = NULL, ..., na.rm = TRUE) {
  refuse_dots(...)
  inputs <- inputs_of(design, substitute(subset), parent.frame(), method, list(seed = 0))
  make_table(list(kind = "crosstab", x = x, inputs = inputs, na.rm = na.rm))
}

# A table's variables. It keeps them, so that asking more of it does not run its formulas again.
frames_of <- function(source, inputs, rows) {
  if (!is.null(source[["frames"]])) {
    return(source$frames)
  }
  formulas <- drop_null(source[intersect(c("x", "over", "by"), names(source))])
  found <- lapply(formulas, stacked_frame, inputs, rows)
  c(found, if (is.null(found$by)) list(by = data.frame(row.names = seq_along(unlist(rows)))))
}

# The variables of a one-sided formula, on these rows of each imputation, one above another.
stacked_frame <- function(formula, inputs, rows) {
  if (!inherits(formula, "formula") || length(formula) != 2) not_a_formula()
  frame <- do.call(rbind, Map(inputs$designs, rows, f = function(design, own) {
    data <- plain_variables(design$variables)
    check_variables(formula, data)
    check_levels(formula, data)
    stats::model.frame(formula, data[own, , drop = FALSE], na.action = stats::na.pass)
  }))
  if (!ncol(frame) || any(vapply(frame, NCOL, 1) > 1)) {
    abort(deparse1(formula), " must name variables that have one value to a row.")
  }
  frame
}

not_a_formula <- function() abort("Variables are named by a one-sided formula, such as ~age.")

# Every combination of the levels, with the first variable's changing fastest, and each row's.
cells_of <- function(frame) {
  factors <- Map(as_levels, frame, names(frame))
  sizes <- vapply(factors, nlevels, 1)
  if (prod(sizes) > 2e6) abort("Cells: over the limit of 2,000,000. Is one an identifier?")
  code <- rep(1, nrow(frame))
  for (j in rev(seq_along(sizes))) code <- (code - 1) * sizes[[j]] + as.integer(factors[[j]])
  list(code = code, labels = grid_of(lapply(factors, levels)), sizes = sizes)
}

grid_of <- function(levels) {
  if (!length(levels)) data.frame(row.names = 1) else expand.grid(levels, KEEP.OUT.ATTRS = FALSE)
}

# One column to a number, and one to each level of a category. `category` tells them apart.
values_of <- function(frame, kind) {
  parts <- Map(frame, names(frame), f = function(x, name) {
    if (is.numeric(x) || (is.logical(x) && kind %in% c("ratio", "quantile"))) {
      if (any(is.infinite(x))) abort(name, " is infinite in some rows. Recode or leave them out.")
      return(matrix(as.double(unclass(x)), dimnames = list(NULL, name)))
    }
    if (kind %in% c("ratio", "quantile")) abort(name, " is no number, which a ", kind, " needs.")
    x <- if (is.logical(x)) factor(x, c(FALSE, TRUE)) else as_levels(x, name)
    if (nlevels(x) > 1000) abort(name, " has over 1,000 levels. Is it an identifier?")
    structure(outer(as.integer(x), seq_len(max(nlevels(x), 1)), "=="),
      dimnames = list(NULL, paste0(name, levels(x))), category = TRUE
    )
  })
  is_category <- vapply(parts, function(part) isTRUE(attr(part, "category")), NA)
  category <- rep(seq_along(parts) * is_category, vapply(parts, ncol, 1))
  list(values = do.call(cbind, unname(parts)), category = category)
}

# What a table's estimates are made from, and what each cell's are called.
variables_of <- function(source, frame, over) {
  if (source$kind == "crosstab") {
    return(pairs_of(frame))
  }
  if (is.null(frame) || (source$kind == "ratio" && is.null(over))) not_a_formula()
  if (length(over) > 1 || (source$kind == "quantile" && ncol(frame) > 1)) {
    abort("A denominator, or the subject of quantiles, is one variable. Make a table of each.")
  }
  found <- values_of(c(frame, over), source$kind)
  terms <- switch(source$kind,
    ratio = paste0(names(frame), "/", names(over)),
    quantile = paste0(names(frame), ".", sort(source$q)),
    colnames(found$values)
  )
  c(found, list(terms = data.frame(term = terms)))
}

pairs_of <- function(frame) {
  if (ncol(frame) != 2) abort("A crosstab takes two variables, as in ~a + b.")
  frame[!stats::complete.cases(frame), ] <- NA
  pairs <- cells_of(frame)
  if (min(pairs$sizes) < 2 || prod(pairs$sizes) > 1000) {
    abort("A crosstab needs two levels or more of each variable, and at most 1,000 cells.")
  }
  list(
    values = outer(pairs$code, seq_len(prod(pairs$sizes)), "=="), shape = rev(pairs$sizes),
    category = rep(1, prod(pairs$sizes)), terms = cbind(pairs$labels, term = "share")
  )
}

table_request <- function(source) {
  inputs <- source$inputs
  rows <- Map(inputs$designs, inputs$domains, f = function(design, domain) {
    which(domain & sampling_weights(design) > 0)
  })
  frames <- frames_of(source, inputs, rows)
  variables <- variables_of(source, frames$x, frames$over)
  cells <- cells_of(frames$by)
  known <- stats::complete.cases(variables$values) & !is.na(cells$code)
  if (!any(known) || (!isTRUE(source$na.rm) && !all(known))) {
    abort(sum(!known), " of ", length(known), " rows lack a variable. Check it, and na.rm.")
  }
  from <- rep(seq_along(rows), lengths(rows))
  samples <- lapply(seq_along(rows), function(k) {
    design <- inputs$designs[[k]]
    used <- rows[[k]][known[from == k]]
    list(
      design = with_stored_options(inputs, design_arrays(design, inputs$domains[[k]])),
      complete = pack(seq_along(inputs$domains[[k]]) %in% used),
      values = pack(variables$values[known & from == k, , drop = FALSE]),
      cell = pack(cells$code[known & from == k]),
      columns = needed_columns(list(inputs$method), plain_variables(design$variables), used)
    )
  })
  layout <- layout_of(cells$labels, variables$terms, order(as.double(source[["q"]])))
  request <- list(
    samples = samples, kind = sub("crosstab", "mean", source$kind), cells = nrow(cells$labels),
    category = pack(variables$category), q = if (length(source[["q"]])) pack(sort(source$q)),
    shape = if (length(variables$shape)) pack(variables$shape)
  )
  parts <- drop_null(list(of = source$x, to = source$over, by = source$by))
  what <- paste(source$kind, paste(names(parts), lapply(parts, deparse1), collapse = " "))
  what <- gsub("~", "", what)
  request <- c(drop_null(request), settings_of(inputs))
  c(layout, list(call = "table", title = what, request = request, frames = frames))
}
