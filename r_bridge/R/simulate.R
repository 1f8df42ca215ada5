#' Would it help on my data?
#'
#' Draws repeated samples of a design's PSUs, with replacement and within their strata, and measures
#' each method's bias, error and coverage. The truth is the survey's own weighted estimate. Each
#' sample repeats the design's weighting steps. A design with only replicate weights has no PSUs to
#' draw.
#'
#' @inheritParams svytrim_compare
#' @inheritParams svytrim
#' @param samples The number of samples.
#' @param n The number of PSUs in each sample, or of rows if the design has no PSUs. By default it
#'   is the design's own.
#' @param x A simulation.
#' @param terms The terms to plot. By default, all of them.
#' @return A list of class `svytrim_simulation`, which prints and plots. Its `table`, which `tidy()`
#'   gives too, has a row for each method and term. `ratio` is the root mean squared error over the
#'   weighted fit's. `coverage` and `width` are the 95% interval's. Each has its Monte Carlo error
#'   in a column such as `ratio_mcse`. `failures` counts the fits that failed, by their cause.
#' @examplesIf svytrim_available()
#' data(nass_cds)
#' rows <- svydesign(~1, weights = ~weight, data = nass_cds)
#' # A real study needs far more samples.
#' study <- svytrim_simulate(ageOFocc ~ sex, rows, methods = "auto", samples = 20, n = 500)
#' study
#' plot(study)
#' @export
svytrim_simulate <- function(formula, design, family = stats::gaussian(), methods = NULL,
                             subset = NULL, ..., samples = 200, n = NULL, interval = NULL,
                             seed = NULL, n_jobs = NULL) {
  refuse_dots(...)
  study <- study_of(environment(), parent.frame())
  check_not_imputed(study$request$samples)
  found <- call_python("simulate", c(
    study$request, as_options(list(count = samples, n = n)),
    list(options = run_options(seed, interval = interval, n_jobs = n_jobs))
  ))
  structure(class = "svytrim_simulation", list(
    format = 1L, formula = study$title, table = list2DF(found$table),
    failures = as_tables(found["failures"])[[1]], facts = unlist(found$header),
    notes = found$notes, warnings = found$warnings
  ))
}

#' @rdname svytrim_simulate
#' @export
print.svytrim_simulation <- function(x, digits = 4, ...) {
  counts <- Filter(function(name) any(x$table[[name]] > 0), c("failed", "no_interval"))
  print_by_term(x, c("bias", "rmse", "ratio", "ratio_mcse", "coverage", "width", counts), digits)
  if (nrow(x$failures)) {
    writeLines(c("", "Failed fits, which are left out"))
    print(utils::head(x$failures[order(-x$failures$samples), ], 20), row.names = FALSE)
  }
  print_remarks(x)
  print_facts(x$facts)
  invisible(x)
}

#' @rdname svytrim_simulate
#' @export
tidy.svytrim_simulation <- function(x, ...) broom_names(x$table)

#' @rdname svytrim_simulate
#' @export
plot.svytrim_simulation <- function(x, terms = unique(x$table$term), ...) {
  for (name in setdiff(terms, x$table$term)) abort("There is no term '", name, "'. See tidy(x).")
  table <- x$table[x$table$term %in% terms, ]
  methods <- unique(table$method)
  colour <- match(table$method, methods)
  at <- -match(table$term, terms) - 0.7 * ((colour - 0.5) / length(methods) - 0.5)
  margin <- max(graphics::strwidth(terms, "inches")) + 0.3
  old <- graphics::par(mfrow = c(1, 2), mar = c(4, 0.5, 2, 0.5), omi = c(0, margin, 0, 0))
  on.exit(graphics::par(old))
  panel <- function(name, line, label) {
    ends <- table[[name]] + outer(table[[paste0(name, "_mcse")]], c(-2, 2))
    graphics::plot(table[[name]], at,
      xlim = range(ends, line, finite = TRUE), col = colour, pch = 19, yaxt = "n", xlab = label
    )
    graphics::segments(ends[, 1], at, ends[, 2], at, col = colour)
    graphics::abline(v = line, lty = 3)
  }
  panel("ratio", 1, "Error, over the weighted fit's")
  graphics::axis(2, -seq_along(terms), terms, las = 1)
  panel("coverage", 0.95, "Coverage of the 95% interval")
  graphics::legend(graphics::grconvertX(0.5, "ndc"), graphics::grconvertY(1, "ndc"), methods,
    col = seq_along(methods), pch = 19, horiz = TRUE, xjust = 0.5, bty = "n", xpd = NA
  )
  invisible(x)
}
