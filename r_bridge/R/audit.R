#' Audit a design's weights
#'
#' The page that goes to a client. It sets the targets beside the shares achieved, describes the
#' weights, and gives each estimate before and after, with its move in standard errors. Its plot
#' shows what other caps would do.
#'
#' @param design A design, usually from [svytrim_rake()], [svytrim_nonresponse()] or
#'   [svytrim_weights()].
#' @param outcomes Variables, as in `~vote + income`. Each gives its mean, or its levels' shares, on
#'   the rows that have it.
#' @param by Variables whose subgroups' estimates are added to the overall ones.
#' @param against Another design of the same rows to compare with. By default it is the design as
#'   it was before its last weighting step, if svytrim took any of its steps.
#' @param file A name that ends in `.html`, under which the whole audit is saved as one file.
#' @param overwrite Whether to replace that file if it exists.
#' @param x An audit.
#' @param ... Not used.
#' @return An audit, which prints and plots. `tidy()` gives its estimates, where the `by` columns
#'   are `NA` for an overall one. Its other tables are `$weights` and `$cap_curve`, and as they
#'   apply `$stages`, `$response`, `$targets` and `$totals`. survey does not record its own targets,
#'   so after its calibrations the column `target` has what they reached.
#' @examplesIf svytrim_available()
#' data(api, package = "survey")
#' design <- svydesign(~dnum + snum, weights = ~pw, data = apiclus2)
#' audit <- svytrim_audit(svytrim_weights(design, 5), ~api00 + awards, by = ~stype)
#' audit
#' plot(audit)
#' @export
svytrim_audit <- function(design, outcomes, by = NULL, against = NULL, file = NULL,
                          overwrite = FALSE) {
  check_not_imputed(design_list(design))
  if (is.null(outcomes)) not_a_formula()
  if (!is.null(file)) check_target(file, overwrite)
  found <- if (is.null(steps_of(design))) audit_of_trimming else audit_of_steps
  audit <- as_audit(found(design, outcomes, by, against))
  if (!is.null(file)) save_audit(audit, file)
  audit
}

whole_arrays <- function(design) design_arrays(design, rep(TRUE, nrow(design$variables)))

not_same_rows <- function() {
  abort("against = must be a design of the same rows, in the same order, with the same subset.")
}

audit_of_steps <- function(design, outcomes, by, against) {
  data <- all_variables(design)
  request <- c(outcome_request(data, outcomes, by, design), list(design = whole_arrays(design)))
  if (!is.null(against)) {
    against <- design_list(against)[[1]]
    if (!identical(rownames(all_variables(against)), rownames(data))) not_same_rows()
    request$against <- whole_arrays(against)
  }
  call_python("audit_steps", request)
}

# Of a design with no record of steps. It may have survey's own, and that of svytrim_weights().
audit_of_trimming <- function(design, outcomes, by, against) {
  history <- design$svytrim.before
  start <- if (!is.null(history)) untrimmed(design, is.null(against))
  before <- Find(Negate(is.null), list(against, start, design))
  before <- design_list(before)[[1]]
  if (!same_rows(before, design) || length(steps_of(before)$weights) > nrow(design$variables)) {
    not_same_rows()
  }
  compared <- c("the same design", "the design before it was trimmed", "the other design")
  variables <- outcome_request(design$variables, outcomes, by, design)
  request <- c(variables, target_tables(before, design, start), list(
    before = whole_arrays(before), after = whole_arrays(design),
    compared = compared[max(1, 2 * !is.null(start), 3 * !is.null(against))]
  ))
  if (!is.null(start)) {
    trimming <- list(start = whole_arrays(start), trimming = history$step, notes = history$note)
    margins <- margin_request(start, history$margins)
    request <- c(request, drop_null(trimming), margins)
  }
  call_python("audit", request)
}

# The design before svytrim_weights(), if it has the same rows still.
untrimmed <- function(design, needed) {
  start <- design$svytrim.before$design
  start$variables <- design$variables
  if (length(sampling_weights(start)) == nrow(design$variables) && same_rows(start, design)) {
    return(start)
  }
  if (needed) {
    abort(
      "A subset was taken after the trimming. Audit the whole design, with the subgroups in by =; ",
      "or give the same subset of the untrimmed design as against =."
    )
  }
}

same_rows <- function(one, other) {
  identical(rownames(one$variables), rownames(other$variables)) &&
    identical(unname(sampling_weights(one) != 0), unname(sampling_weights(other) != 0))
}

# From survey's record of each calibration. The targets are what that calibration achieved.
target_tables <- function(before, after, start) {
  is_later <- is.null(start) || length(after$postStrata) > length(start$postStrata)
  calibrated <- if (is_later) after else start
  weights <- list(before = sampling_weights(before), after = sampling_weights(after))
  if (any(weights$after == 0)) {
    return(NULL) # a subset does not have the population's totals
  }
  records <- calibrated$postStrata
  is_greg <- vapply(records, inherits, NA, "greg_calibration")
  cells <- unlist(lapply(records, margins_of), FALSE)
  packed <- function(parts) {
    if (length(parts)) lapply(do.call(rbind, parts), function(x) if (is.numeric(x)) pack(x) else x)
  }
  last <- if (isTRUE(is_greg[length(is_greg)])) {
    totals_of(records[[length(records)]], calibrated, weights)
  }
  drop_null(list(
    targets = packed(lapply(cells, shares_of, after$variables, weights)), totals = packed(last)
  ))
}

# The record numbers its cells, so they are named after the variable that has the same ones.
shares_of <- function(record, data, weights) {
  cell <- factor(as.vector(record))
  is_same <- function(x) {
    is.atomic(x) && is.null(dim(x)) && identical(match(x, x), match(cell, cell))
  }
  first_rows <- match(levels(cell), cell)
  name <- names(Filter(is_same, data))[1]
  share <- function(w) as.vector(tapply(w, cell, sum) / sum(w))
  data.frame(
    margin = if (is.na(name)) "cells" else name,
    level = if (is.na(name)) levels(cell) else as.character(data[[name]][first_rows]),
    rows = tabulate(cell), target = share(attr(record, "weights")), lapply(weights, share)
  )
}

totals_of <- function(record, calibrated, weights) {
  own <- sampling_weights(calibrated)
  if (is_as_calibrated(calibrated, own)) {
    x <- calibration_columns(record, own)
    sums <- lapply(c(list(target = own), weights), function(w) unname(colSums(x * w)))
    list(data.frame(term = colnames(x), sums))
  }
}

as_audit <- function(found) {
  curve <- list(cap_curve = found$curve)
  tables <- as_tables(c(found[c("estimates", "weights")], found$tables, curve))
  results <- c("term", "before", "after", "std_error", "move", "std_error_after")
  for (name in setdiff(names(tables$estimates), results)) {
    tables$estimates[[name]][tables$estimates[[name]] == ""] <- NA
  }
  shown <- lapply(found$sections, function(x) data.frame(lapply(x, unlist), check.names = FALSE))
  words <- list(facts = unlist(found$header), notes = unlist(found$findings), page = found$page)
  marks <- list(cap = found$cap, small_move = found$small_move)
  structure(c(tables, words, marks, list(shown = shown)), class = "svytrim_audit")
}

#' @rdname svytrim_audit
#' @export
tidy.svytrim_audit <- function(x, ...) broom_names(x$estimates)

#' @export
print.svytrim_audit <- function(x, ...) {
  writeLines(c("Audit of the weights", "", strwrap(paste(x$notes, collapse = " "))))
  for (caption in names(x$shown)) {
    unit <- if (caption == "Weights") "Apart from their sum, they are in multiples of their mean."
    writeLines(c("", caption, unit))
    print(x$shown[[caption]], row.names = FALSE)
  }
  print_facts(x$facts)
  invisible(x)
}

#' @rdname svytrim_audit
#' @export
plot.svytrim_audit <- function(x, ...) {
  old <- graphics::par(mfrow = c(2, 1), mar = c(4, 5, 0.5, 1))
  on.exit(graphics::par(old))
  panel <- function(values, ...) {
    graphics::plot(x$cap_curve$cap_over_mean, values, type = "o", log = "x", pch = 20, las = 1, ...)
    graphics::abline(v = x[["cap"]], lty = 2, col = "#d9730d")
  }
  panel(x$cap_curve$design_effect, xlab = "", ylab = "Design effect")
  panel(x$cap_curve$largest_move,
    ylim = c(0, max(x$cap_curve$largest_move, x$small_move + 0.1)),
    ylab = "Largest move,\nin standard errors",
    xlab = "Cap, in multiples of the mean weight (dashed: the cap in use)"
  )
  graphics::abline(h = x$small_move, lty = 3)
  invisible(x)
}

check_target <- function(file, overwrite) {
  if (!is.character(file) || length(file) != 1 || !grepl("[.]html?$", file, ignore.case = TRUE)) {
    abort("file must be a name that ends in .html.")
  }
  if (file.exists(file) && !isTRUE(overwrite)) {
    abort(file, " exists. Choose another name, or add overwrite = TRUE.")
  }
  if (!dir.exists(dirname(file))) abort("There is no folder ", dirname(file), ". Make it first.")
}

# It is written beside its target, and moved into place when it is whole.
save_audit <- function(audit, file) {
  image <- tempfile(fileext = ".png")
  draft <- tempfile(".svytrim-", dirname(file))
  on.exit(unlink(c(image, draft)))
  grDevices::png(image, 6.4, 5, "in", res = 200)
  tryCatch(plot(audit), finally = grDevices::dev.off())
  encoded <- gsub("\n", "", jsonlite::base64_enc(readBin(image, "raw", file.size(image))))
  tag <- '<img alt="Design effect and largest move, by cap" width="640" src="data:image/png;base64,'
  parts <- strsplit(audit$page, "<!-- the plot -->", fixed = TRUE)[[1]]
  writeLines(enc2utf8(paste0(parts[1], tag, encoded, '">', parts[2])), draft, useBytes = TRUE)
  if (!file.rename(draft, file)) abort(file, " could not be written.")
}
