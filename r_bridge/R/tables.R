#' Means, shares, totals, ratios, quantiles and standard deviations by subgroup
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
#' @param by A one-sided formula. Each combination of its variables' levels is a cell. The groups
#'   of a srvyr design count too.
#' @param denominator A one-sided formula of one number.
#' @param quantiles Numbers from 0 to 1.
#' @param standardize A standard population, as in `list(band = c("20-39" = 0.4, "40+" = 0.6))`, or
#'   as one of [svytrim_rake()]'s margins. Each cell's mean is then the average of its means in
#'   those bands, weighted by the standard.
#' @param percent What a crosstab's shares are shares of: the whole population (`"cell"`), each
#'   level of the first variable (`"row"`), or each level of the second (`"column"`).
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
svytrim_mean <- function(x, design, by = NULL, method = NULL, subset = NULL, ..., na.rm = TRUE,
                         seed = NULL, n_jobs = NULL, standardize = NULL) {
  refuse_dots(...)
  standard <- if (!is.null(standardize)) targets_of(standardize, "standardize")
  if (length(standard) > 1) {
    abort("standardize takes one standard. For two variables, give a table of their pairs.")
  }
  options <- run_options(seed, n_jobs = n_jobs)
  by <- with_groups(by, design)
  inputs <- inputs_of(ungrouped(design), substitute(subset), parent.frame(), method, options)
  make_table(list(
    kind = "mean", x = x, by = by, inputs = inputs, na.rm = na.rm, targets = standard,
    bands = if (length(standard)) formula_of(standard[[1]]$by)
  ))
}

#' @rdname svytrim_mean
#' @export
svytrim_total <- function(x, design, by = NULL, method = NULL, subset = NULL, ..., na.rm = TRUE,
                          n_jobs = NULL) {
  refuse_dots(...)
  by <- with_groups(by, design)
  options <- run_options(0, n_jobs = n_jobs)
  inputs <- inputs_of(ungrouped(design), substitute(subset), parent.frame(), method, options)
  make_table(list(kind = "total", x = x, by = by, inputs = inputs, na.rm = na.rm))
}

#' @rdname svytrim_mean
#' @export
svytrim_ratio <- function(numerator, denominator, design, by = NULL, method = NULL, subset = NULL,
                          ..., na.rm = TRUE, n_jobs = NULL) {
  refuse_dots(...)
  by <- with_groups(by, design)
  options <- run_options(0, n_jobs = n_jobs)
  inputs <- inputs_of(ungrouped(design), substitute(subset), parent.frame(), method, options)
  make_table(list(
    kind = "ratio", x = numerator, over = denominator, by = by, inputs = inputs, na.rm = na.rm
  ))
}

#' @rdname svytrim_mean
#' @export
svytrim_quantile <- function(x, design, quantiles = 0.5, by = NULL, method = NULL, subset = NULL,
                             ..., na.rm = TRUE, n_jobs = NULL) {
  refuse_dots(...)
  if (!is.numeric(quantiles)) abort("quantiles must be numbers from 0 to 1.")
  by <- with_groups(by, design)
  options <- run_options(0, n_jobs = n_jobs)
  inputs <- inputs_of(ungrouped(design), substitute(subset), parent.frame(), method, options)
  q <- unique(as_option("quantiles", quantiles))
  make_table(list(kind = "quantile", x = x, q = q, by = by, inputs = inputs, na.rm = na.rm))
}

#' @rdname svytrim_mean
#' @export
svytrim_sd <- function(x, design, by = NULL, method = NULL, subset = NULL, ..., na.rm = TRUE,
                       n_jobs = NULL) {
  refuse_dots(...)
  by <- with_groups(by, design)
  options <- run_options(0, n_jobs = n_jobs)
  inputs <- inputs_of(ungrouped(design), substitute(subset), parent.frame(), method, options)
  make_table(list(kind = "sd", x = x, by = by, inputs = inputs, na.rm = na.rm))
}

#' @rdname svytrim_mean
#' @export
svytrim_crosstab <- function(x, design, method = NULL, subset = NULL, ..., na.rm = TRUE,
                             percent = "cell", n_jobs = NULL) {
  refuse_dots(...)
  if (!isTRUE(percent %in% c("cell", "row", "column"))) {
    abort("percent must be \"cell\", \"row\" or \"column\".")
  }
  options <- run_options(0, n_jobs = n_jobs)
  inputs <- inputs_of(design, substitute(subset), parent.frame(), method, options)
  make_table(list(kind = "crosstab", x = x, inputs = inputs, na.rm = na.rm, percent = percent))
}

# A table's variables. It keeps them, so that asking more of it does not run its formulas again.
frames_of <- function(source, inputs, rows) {
  if (!is.null(source[["frames"]])) {
    return(source$frames)
  }
  formulas <- drop_null(source[intersect(c("x", "over", "by", "bands"), names(source))])
  found <- lapply(formulas, stacked_frame, inputs, rows)
  c(found, if (is.null(found$by)) list(by = data.frame(row.names = seq_along(unlist(rows)))))
}

# The variables of a one-sided formula, on these rows of each imputation, one above another.
stacked_frame <- function(formula, inputs, rows) {
  if (!inherits(formula, "formula") || length(formula) != 2) not_a_formula()
  check_threshold(formula, inputs$designs[[1]])
  frames <- Map(inputs$designs, rows, f = function(design, own) {
    data <- plain_variables(design$variables)
    check_variables(formula, data)
    check_levels(formula, data)
    stats::model.frame(formula, data[own, , drop = FALSE], na.action = stats::na.pass)
  })
  frame <- do.call(rbind, lapply(frames, with_first_bands, frames[[1]]))
  if (!ncol(frame) || any(vapply(frame, NCOL, 1) > 1)) {
    abort(deparse1(formula), " must name variables that have one value to a row.")
  }
  frame
}

# cut() may find other breaks in each imputation. Its bands are then matched by their order.
with_first_bands <- function(frame, first) {
  for (name in names(Filter(is.factor, frame))) {
    own <- levels(frame[[name]])
    theirs <- levels(first[[name]])
    if (identical(own, theirs)) next
    found <- call_python("breaks", list(name = name, each = list(paste0(theirs), paste0(own))))
    if (found$own) levels(frame[[name]]) <- theirs
  }
  frame
}

not_a_formula <- function() abort("Variables are named by a one-sided formula, such as ~age.")

# Variables as Python takes them. It has the last one change fastest, and survey the first.
factor_columns <- function(factors) unname(rev(Map(packed_column, factors, names(factors))))

packed_column <- function(x, name) {
  values <- if (is.factor(x)) replace(as.integer(x), is.na(x), 0) else as.double(unclass(x))
  values[is.na(values)] <- NaN
  list(name = name, category = is.factor(x), values = pack(values), levels = levels(x))
}

grid_of <- function(levels) {
  if (!length(levels)) data.frame(row.names = 1) else expand.grid(levels, KEEP.OUT.ATTRS = FALSE)
}

# As in survey, a logical variable is a category unless the statistic needs numbers.
number_or_factor <- function(x, name, kind = list(takes = "either")) {
  needs_numbers <- kind$takes == "numbers"
  if (kind$takes != "categories" && (is.numeric(x) || (is.logical(x) && needs_numbers))) {
    return(x)
  }
  if (needs_numbers) abort(name, " is no number, which a ", kind$name, " needs.")
  if (is.logical(x)) factor(x, c(FALSE, TRUE)) else as_levels(x, name)
}

variables_of <- function(kind, frame, over, about) {
  if (is.null(frame) || (kind == "ratio" && is.null(over))) not_a_formula()
  if (kind == "crosstab" && ncol(frame) != 2) abort("A crosstab takes two variables, as in ~a + b.")
  if (length(over) > 1 || (kind == "quantile" && ncol(frame) > 1)) {
    abort("A denominator, or the subject of quantiles, is one variable. Make a table of each.")
  }
  variables <- c(frame, over)
  Map(number_or_factor, variables, names(variables), list(about))
}

# What each cell's estimates are called. `present` marks the levels that a crosstab has.
terms_of <- function(source, variables, present, times) {
  names <- names(variables)
  if (source$kind == "survival") {
    return(data.frame(time = times, term = "survival"))
  }
  if (source$kind == "crosstab") {
    if (given_in(source)) present <- list(TRUE)
    levels <- Map(function(x, seen) levels(x)[seen > 0], variables, rev(present))
    return(cbind(grid_of(levels), term = "share"))
  }
  data.frame(term = switch(source$kind,
    ratio = paste0(names[-length(names)], "/", names[length(names)]),
    quantile = paste0(names, ".", sort(source$q)),
    unlist(Map(paste0, names, lapply(variables, levels)), use.names = FALSE)
  ))
}

table_columns <- function(source, variables, by, bands, about) {
  options <- drop_null(source[intersect(unlist(about$options), names(source))])
  options <- lapply(options, function(x) if (is.numeric(x)) pack(x) else x)
  if (!is.null(bands)) {
    columns <- factor_columns(Map(as_levels, bands, names(bands)))
    margins <- lapply(source$targets, spelt_as_in, source$inputs$designs[[1]]$variables)
    options$standard <- list(columns = columns, margins = margins)
  }
  columns <- unname(Map(packed_column, variables, names(variables)))
  c(options, list(
    kind = if (given_in(source)) "mean" else source$kind, by = factor_columns(by),
    variables = if (source$kind == "crosstab") rev(columns) else columns
  ))
}

# Which of a crosstab's variables its shares are within, if either.
given_in <- function(source) match(c(source[["percent"]], "cell")[1], c("row", "column"), 0)

table_request <- function(source, methods = list(source$inputs$method)) {
  inputs <- source$inputs
  rows <- Map(inputs$designs, inputs$domains, f = function(design, domain) {
    which(domain & sampling_weights(design) != 0)
  })
  frames <- frames_of(source, inputs, rows)
  about <- call_python("table_kind", list(kind = source$kind))
  variables <- variables_of(source$kind, frames$x, frames$over, about)
  by <- Map(as_levels, frames$by, names(frames$by))
  if (given_in(source)) {
    by <- variables[given_in(source)]
    variables <- variables[-given_in(source)]
  }
  request <- list(table = table_columns(source, variables, by, frames$bands, about))
  found <- call_python("table_rows", c(request, list(sizes = pack(lengths(rows)))))
  if (!isTRUE(source$na.rm) && !all(found$used > 0)) {
    lacking <- paste(sum(!found$used), "of", length(found$used))
    abort(lacking, " rows lack a variable. Check it, and na.rm.")
  }
  as_survey <- is_weighted(inputs$method)
  used <- split(found$used > 0, rep(seq_along(rows), lengths(rows)))
  request$samples <- lapply(seq_along(rows), function(k) {
    design <- inputs$designs[[k]]
    data <- plain_variables(design$variables)
    list(
      design = with_stored_options(inputs, design_arrays(design, inputs$domains[[k]], as_survey)),
      columns = needed_columns(methods, data, rows[[k]][used[[k]]], steps_of(design))
    )
  })
  terms <- terms_of(source, variables, found$present, found$points)
  places <- order(as.double(source[["q"]]))
  if (source$kind == "survival") places <- rep(1, nrow(terms)) # each curve stays together
  layout <- layout_of(grid_of(lapply(by, levels)), terms, places)
  subject <- c(source[["response"]], source$x)[[1]]
  parts <- drop_null(list(of = subject, to = source$over, by = source$by))
  what <- paste(about$name, paste(names(parts), lapply(parts, deparse1), collapse = " "))
  if (given_in(source)) what <- paste0(what, ", within each ", source$percent)
  if (length(frames$bands)) what <- paste0(what, ", standardised for ", deparse1(source$bands))
  what <- gsub("~", "", what)
  request <- c(request, settings_of(inputs))
  about <- list(title = sub("^survival", "Kaplan-Meier curve", what))
  c(layout, list(call = "table", title = what, about = about, request = request, frames = frames))
}
