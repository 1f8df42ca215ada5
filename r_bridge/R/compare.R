#' Compare methods on one model or table
#'
#' Runs each method again in every replicate of the design, or in a jackknife if it has none, and
#' estimates its bias and root mean squared error, taking the weighted fit as unbiased. From one
#' sample these are rough: use them as a check, not to pick the method.
#'
#' @inheritParams svytrim
#' @param formula,family As in [svytrim()]; or `"ordinal"`, `"multinomial"` or `"cox"`. In place of
#'   a formula and a design, give a table from [svytrim_mean()] or its kin.
#' @param methods A vector of names, or a list of names and [method objects][svytrim_methods].
#'   Its own names become the labels. By default, the main methods.
#' @param x A comparison.
#' @param digits Significant digits to print.
#' @return A list of class `svytrim_comparison`. `table` has a row for each method and term, and
#'   `weights_test` is the design-based F test that weighting changes no coefficient.
#' @examplesIf svytrim_available()
#' data(api, package = "survey")
#' design <- svydesign(~dnum + snum, weights = ~pw, data = apiclus2)
#' svytrim_compare(api00 ~ ell, design, methods = list("weighted", cap5 = wt_trim(5), "pool"))
#' svytrim_compare(svytrim_mean(~api00, design, by = ~stype))
#' @export
svytrim_compare <- function(formula, design, family = stats::gaussian(), methods = NULL,
                            subset = NULL, ..., seed = NULL, n_jobs = NULL) {
  refuse_dots(...)
  study <- study_of(environment(), parent.frame())
  options <- list(options = run_options(seed, n_jobs = n_jobs))
  name <- if (is.null(study$request$table)) "compare" else "compare_table"
  found <- call_python(name, c(study$request, options))
  structure(class = "svytrim_comparison", list(
    format = 1L, formula = study$title, table = list2DF(found$table),
    weights_test = unlist(found$weights_test), facts = unlist(found$header),
    notes = found$notes, warnings = found$warnings
  ))
}

# The request for a model or a table by several methods, and its title. `given` is the frame of the
# function that the user called, from `env`.
study_of <- function(given, env) {
  x <- given$formula
  methods <- given$methods
  methods <- if (inherits(methods, "svytrim_method")) list(methods) else as.list(methods)
  requests <- list(methods = lapply(seq_along(methods), function(k) {
    drop_null(list(label = names(methods)[k], method = method_request(methods[[k]])))
  }))
  if (inherits(x, "svytrim_table")) {
    if (!eval(quote(missing(design) && missing(family) && missing(subset)), given)) {
      abort("A table has its own design and rows. Leave those out, and give methods = by name.")
    }
    if (!is.null(x$source$fit) || !is.null(x$source$contrasts)) {
      abort("Margins and contrasts cannot be compared by method. Give their model, or their table.")
    }
    x$source$inputs$method <- "auto"
    ready <- quietly(table_request(x$source, methods))
    request <- c(ready$request[c("table", "samples")], list(names = estimate_names(ready)))
    return(list(title = x$title, request = c(request, requests)))
  }
  if (is.character(x)) x <- stats::as.formula(x, env)
  if (!inherits(x, "formula")) abort("The first argument is a model's formula, or a table.")
  check_not_subset(substitute(family, given), given$design, env)
  inputs <- inputs_of(given$design, substitute(subset, given), env, "auto")
  request <- prepare(x, inputs, as_family(given$family), methods)$request
  list(title = deparse1(x), request = c(request, requests))
}

print_by_term <- function(x, columns, digits) {
  writeLines(c(x$formula, ""))
  table <- x$table[order(match(x$table$term, x$table$term)), ]
  print(table[c("term", "method", columns)], digits = digits, row.names = FALSE)
}

#' @rdname svytrim_compare
#' @export
print.svytrim_comparison <- function(x, digits = 4, ...) {
  print_by_term(x, c("estimate", "std_error", "bias", "rmse"), digits)
  print_remarks(x)
  print_facts(x$facts)
  invisible(x)
}
