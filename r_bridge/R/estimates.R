#' Methods for a table of estimates
#'
#' A table from [svytrim_mean()] and its kin, or from [svytrim_margins()]. [survey::svycontrast()]
#' accepts it too. It needs no Python once it is made; but for intervals at another level than 95%,
#' and for the covariance of more than 1,000 estimates, which is made only when you ask.
#'
#' @param object,x A table.
#' @param parm,level Estimates, by name or position, and the level of their intervals.
#' @param times For survival curves, the times at which to give intervals, in place of `parm`.
#' @param conf.int,conf.level Whether `tidy()` gives interval limits, and their level.
#' @param exponentiate Whether `tidy()` turns contrasts of log odds into ratios.
#' @param digits Significant digits to print.
#' @param ... Not used.
#' @return `as.data.frame()` has a column for each variable that the table is by, then `term`,
#'   `estimate`, `std_error`, `conf_low`, `conf_high`, `n`, `design_effect`, the plain `weighted`
#'   estimate, a `flag` and a curve's rows `at_risk`, as far as those apply.
#'   `tidy()` has broom's names.
#'
#'   As with the result of [survey::svyby()], `x$se`, `x[1, ]`, `100 * x` and `ftable(x)` see a row
#'   to each cell and a column to each term. `deff(x)` gives the design effects.
#' @examplesIf svytrim_available()
#' data(api, package = "survey")
#' design <- svydesign(~dnum + snum, weights = ~pw, data = apiclus2)
#' means <- svytrim_mean(~api00, design, by = ~stype)
#' confint(means)
#' svycontrast(means, c(H = 1, E = -1))
#' plot(means)
#' @name svytrim_table
NULL

# Python's estimates go cell by cell. `order` puts them term by term, as survey's are.
# `places` are the terms' in that order, if it is not Python's.
layout_of <- function(cells, terms, places = NULL) {
  index <- expand.grid(term = seq_len(nrow(terms)), cell = seq_len(nrow(cells)))
  labels <- cbind(cells[index$cell, , drop = FALSE], terms[index$term, , drop = FALSE])
  list(labels = labels, order = order(if (length(places)) places[index$term] else index$term))
}

# As svyby's: the levels, and then the term if there are several.
names_of <- function(labels) {
  levels <- do.call(paste, c(unname(as.list(labels[-ncol(labels)])), sep = "."))
  term <- labels[[ncol(labels)]]
  if (!length(levels)) term else if (all(term == term[1])) levels else paste0(levels, ":", term)
}

estimate_names <- function(ready) make.unique(names_of(ready$labels))

request_for <- function(source) {
  warn_of_earlier_rule(source$fit)
  if (source$kind != "coefficients") {
    return(if (is.null(source$fit)) table_request(source) else margins_request(source))
  }
  terms <- data.frame(term = names(source$fit$coefficients))
  c(layout_of(grid_of(list()), terms), list(
    call = "coefficients", title = deparse1(stats::formula(source$fit$terms)),
    about = list(title = deparse1(stats::formula(source$fit$terms))),
    request = prepare_again(source$fit)$request
  ))
}

warn_of_earlier_rule <- function(fit) {
  if (!is.null(fit) && fit$format < 3 && is_auto(fit)) {
    warn_each(paste(
      "This fit was stored by svytrim 0.2, whose auto had another rule. It keeps its numbers, but",
      "these estimates come from today's rule and can differ from them. Fit the model again."
    ))
  }
}

# New intervals are about the `stored` estimates, which a later release might not give again.
make_table <- function(source, stored = NULL, ...) {
  ready <- request_for(source)
  report <- c(list(names = estimate_names(ready), ...), ready$about)
  source$frames <- ready$frames
  labels <- ready$labels
  order <- ready$order
  if (!is.null(source[["contrasts"]])) {
    report$contrasts <- pack(source$contrasts[, order(order), drop = FALSE])
    report$contrast_names <- rownames(source$contrasts)
    labels <- data.frame(term = rownames(source$contrasts))
    order <- seq_len(nrow(labels))
    ready$title <- paste("contrasts in", ready$title)
  }
  if (!is.null(stored)) report$stored <- lapply(stored[order(order), ], pack)
  found <- call_python(ready$call, c(ready$request, list(report = report)))
  if (given_in(source) && is.null(source[["contrasts"]])) { # the test is that of the whole table
    whole <- quietly(make_table(replace(source, "percent", "cell")))
    found$test <- whole$test
    found$header$Test <- whole$facts[["Test"]]
  }
  for (name in intersect(names(labels)[-ncol(labels)], c("term", names(found$table)))) {
    abort("'", name, "' is also a column of the result. Write it as factor(", name, ").")
  }
  table <- cbind(labels, list2DF(found$table))[order, , drop = FALSE]
  rownames(table) <- NULL
  names <- make.unique(names_of(labels))[order]
  structure(class = "svytrim_table", list(
    format = 4L, methods_text = found$methods_text,
    title = sub("^(.)", "\\U\\1", ready$title, perl = TRUE), table = table,
    coefficients = stats::setNames(table$estimate, names), df = found$df[order],
    covariance = if (length(found$vcov)) {
      matrix(found$vcov[order, order], length(order), dimnames = list(names, names))
    },
    test = unlist(found$test), facts = unlist(found$header),
    notes = c(found$notes, ready$notes, step_notes(c(source[["inputs"]], source$fit$inputs))),
    steps = found$steps, warnings = found$warnings, source = source, package = topenv()
  ))
}

#' @rdname svytrim_table
#' @export
coef.svytrim_table <- function(object, ...) object$coefficients

#' @rdname svytrim_table
#' @export
SE.svytrim_table <- function(object, ...) {
  stats::setNames(object$table$std_error, names(object$coefficients))
}

#' @rdname svytrim_table
#' @export
vcov.svytrim_table <- function(object, ...) {
  if (is.null(object$covariance)) object <- quietly(make_table(object$source, vcov = TRUE))
  object$covariance
}

#' @rdname svytrim_table
#' @export
confint.svytrim_table <- function(object, parm = names(object$coefficients), level = 0.95, ...,
                                  times = NULL) {
  refuse_dots(..., .hint = "Each cell has its own degrees of freedom.")
  if (is.null(times) && is_curve(object) && means_times(object, parm)) times <- parm
  if (!is.null(times)) {
    return(stats::confint(curves_at(object, times), level = level))
  }
  if (!identical(level, 0.95)) {
    stored <- object$table[c("estimate", "std_error")]
    object <- quietly(make_table(object$source, stored, level = as_option("level", level)))
  }
  named_limits(cbind(object$table$conf_low, object$table$conf_high), object, parm, level)
}

#' @rdname svytrim_table
#' @export
as.data.frame.svytrim_table <- function(x, ...) x$table

#' @rdname svytrim_table
#' @importFrom generics tidy
#' @export
tidy.svytrim_table <- function(x, conf.int = TRUE, conf.level = 0.95, exponentiate = FALSE, ...) {
  refuse_dots(..., .hint = "")
  table <- x$table
  limits <- c("conf_low", "conf_high")
  table[limits] <- if (conf.int) unname(stats::confint(x, level = conf.level))
  if (exponentiate) {
    scaled <- intersect(c("estimate", limits, "weighted"), names(table))
    table[scaled] <- exp(table[scaled])
  }
  own <- seq_along(table) > match("term", names(table))
  cbind(table[!own], broom_names(table[own]))
}

#' @rdname svytrim_table
#' @export
print.svytrim_table <- function(x, digits = 4, ...) {
  writeLines(c(x$title, ""))
  shown <- x$table
  if (!any(nzchar(shown$flag))) shown$flag <- NULL
  print(shown, digits = digits, row.names = FALSE)
  print_remarks(x)
  print_facts(x$facts)
  invisible(x)
}

#' @rdname svytrim_table
#' @export
plot.svytrim_table <- function(x, ...) {
  if (is_curve(x) && is.null(x$source[["times"]])) {
    plot_curves(whole_curves(x))
    return(invisible(x))
  }
  by <- x$table[seq_len(match("term", names(x$table)) - 1)]
  table <- x$table
  table$method <- if (ncol(by)) do.call(paste, c(unname(as.list(by)), sep = ", ")) else ""
  panels(table, forest)
  invisible(x)
}
