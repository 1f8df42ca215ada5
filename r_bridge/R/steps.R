# The record that a design keeps of the steps by which svytrim weighted it.
#
# It is the design's element `svytrim.steps`. Its `start` is the design before those `steps`, which
# Python takes again for each analysis. `weights` are their result. Both cover all of the start's
# rows, and the design, which may have dropped some, numbers its own rows by their places there.

has_replicates <- function(design) inherits(design, "svyrep.design")

# survey's and srvyr's subsets keep these names, whatever kind of table the variables are.
row_numbers <- function(design) {
  as.integer(if (has_replicates(design)) names(design$pweights) else rownames(design$cluster))
}

# The record with the design's `rows`; or NULL, if there is none or the design has left it behind.
steps_of <- function(design) {
  record <- design[["svytrim.steps"]]
  if (is.null(record)) {
    return(NULL)
  }
  weights <- sampling_weights(design)
  rows <- record$rows <- row_numbers(design)
  if (length(rows) != length(weights) || !isFALSE(is.unsorted(rows, strictly = TRUE))) {
    return(NULL)
  }
  record <- with_later_calibrations(record, design, weights)
  same <- isTRUE(all.equal((record$weights[rows] * (weights != 0)), weights, tolerance = 1e-10))
  if (same && (!has_replicates(design) || same_replicates(design, record))) record
}

with_later_calibrations <- function(record, design, weights) {
  later <- unname(design$postStrata[seq_along(design$postStrata) > record$calibrations])
  after <- if (length(later)) calibrated_weights(design, weights)
  if (is.null(after)) {
    return(record)
  }
  record$steps <- c(record$steps, list(list(
    kind = "calibration", domain = record_domain(record, after != 0), rows = pack(record$rows),
    weights = pack(after), records = lapply(later, calibration_arrays)
  )))
  record$weights[record$rows] <- after
  record
}

# Enough to tell whether anything has changed the replicates since.
replicate_marks <- function(design) {
  list(
    squares = unname(rowSums(as.matrix(design$repweights)^2)),
    variance = list(design$scale, design$rscales, design$mse), df = as.vector(design$degf)
  )
}

same_replicates <- function(design, record) {
  then <- record$marks
  now <- replicate_marks(design)
  if (length(now$squares) < length(then$squares)) now$df <- then$df # a subset counts them again
  then$squares <- then$squares[match(record$rows, record$marked)]
  isTRUE(all.equal(then, now, tolerance = 1e-10))
}

# Replicates hold their steps' effects in themselves, so they lose nothing with the record.
lost_steps_warning <- function(design) {
  if (!is.null(design[["svytrim.steps"]]) && !has_replicates(design)) {
    paste(
      "The weights, or the order of the rows, were changed after svytrim weighted this design. So",
      "the standard errors do not allow for its weighting steps. To trim it, use svytrim_weights()."
    )
  }
}

record_domain <- function(record, inside) pack(seq_along(record$weights) %in% record$rows[inside])

step_arrays <- function(record, inside) {
  drop_null(list(
    start = design_arrays(record$start, rep(TRUE, length(record$weights))),
    factors = record$factors, steps = record$steps, weights = pack(record$weights),
    domain = record_domain(record, inside)
  ))
}

# One value for each row of the design, as one for each row that Python knows of.
on_all_rows <- function(x, record) {
  if (is.null(record)) x else x[match(seq_along(record$weights), record$rows)]
}

# The variables on all of those rows. A row that was dropped has the values that it began with.
all_variables <- function(design) {
  now <- plain_variables(design$variables)
  record <- steps_of(design)
  if (is.null(record) || length(record$rows) == length(record$weights)) {
    return(now)
  }
  found <- now[on_all_rows(seq_len(nrow(now)), record), , drop = FALSE]
  for (name in names(now)) attr(found[[name]], "label") <- attr(now[[name]], "label", exact = TRUE)
  then <- plain_variables(record$start$variables)
  kept <- then[record$rows, , drop = FALSE]
  for (name in intersect(names(now), names(then))) {
    if (isTRUE(all.equal(kept[[name]], now[[name]], 0, check.attributes = FALSE))) {
      found[[name]] <- then[[name]]
    }
  }
  structure(found, row.names = attr(then, "row.names"))
}

step_notes <- function(inputs) steps_of(inputs$designs[[1]])$notes

record_to_extend <- function(design) {
  record <- steps_of(design)
  if (!is.null(record)) {
    return(record)
  }
  design$svytrim.before <- NULL
  weights <- sampling_weights(design)
  list(format = 1L, start = design, steps = list(), weights = weights, rows = seq_along(weights))
}

# The design after one more step, with only the rows to `keep`.
take_step <- function(design, record, step, keep = TRUE) {
  inside <- sampling_weights(design) != 0
  step$domain <- record_domain(record, inside)
  found <- call_python("weigh", list(design = step_arrays(record, inside), step = step))
  record$steps <- c(record$steps, list(step))
  design$postStrata <- design$svytrim.before <- design$svytrim.trimming <- NULL
  if (!all(keep)) design <- design[keep, ]
  record$rows <- record$rows[keep]
  with_record(design, record, found, inside[keep])
}

# `inside` marks the design's rows that are in its domain.
with_record <- function(design, record, found, inside) {
  rows <- record$rows
  weights <- found$weights[rows] * inside
  if (has_replicates(design)) {
    design <- with_replicates(design, stats::setNames(weights, rows), found, rows, inside)
    record[c("marks", "marked")] <- list(replicate_marks(design), rows)
  } else {
    design$prob[] <- 1 / weights
    rownames(design$cluster) <- rows
    design$postStrata <- raking_for_survey(found, rows, weights)
  }
  record[c("weights", "notes", "history")] <- found[c("weights", "notes", "history")]
  record$calibrations <- length(design$postStrata)
  design$svytrim.steps <- record
  tables <- as_tables(found$details)
  for (name in c("response", "raking", "trimming")) attr(design, name) <- tables[[name]]
  structure(design, class = union("svytrim_design", class(design)))
}

with_replicates <- function(design, weights, found, rows, inside) {
  if (length(found$scales) > ncol(as.matrix(design$repweights))) {
    design[c("type", "scale", "rscales", "mse")] <- list("other", 1, found$scales, found$mse)
  }
  design$pweights <- weights
  made <- found$replicates[rows, , drop = FALSE] * inside
  if (inherits(design$repweights, "repweights_compressed")) { # survey 4.1's calibrate() needs that
    made <- list(weights = made, index = seq_along(rows))
    class(made) <- class(design$repweights)
  }
  design$repweights <- made
  design$combined.weights <- TRUE
  design$selfrep <- NULL # a step makes even self-representing rows vary
  design$degf <- structure(found$df, `set-by-user` = attr(design$degf, "set-by-user"))
  design
}

# What lets survey's own functions allow for a raking, if that was the last step.
raking_for_survey <- function(found, rows, weights) {
  cells <- found$cells
  is_whole <- !is.null(cells) && sum(cells[, 1] >= 0 & found$weights != 0) == sum(weights != 0)
  if (!is_whole || length(rows) * sum(apply(cells, 2, max) + 1) > 5e7) {
    message(
      "svytrim's functions allow for this design's weighting steps. survey's own will take its ",
      "weights as fixed, unless you first give it replicates with as.svrepdesign()."
    )
    return(NULL)
  }
  x <- lapply(asplit(cells[rows, , drop = FALSE], 2), function(own) outer(c(own), 0:max(own), "=="))
  list(calibration_record(1 * do.call(cbind, x), weights, found$held[rows] > 0))
}

#' @rdname svytrim_rake
#' @param ... For `as.svrepdesign()`, its own arguments, such as `type`.
#' @importFrom survey as.svrepdesign
#' @export
as.svrepdesign.svytrim_design <- function(design, ...) {
  record <- steps_of(design)
  if (is.null(record) || has_replicates(design)) {
    warn_each(lost_steps_warning(design))
    return(NextMethod())
  }
  start <- record$start
  start$postStrata <- start$svytrim.steps <- NULL
  made <- as.svrepdesign(start, ...)
  record$factors <- replicate_arrays(made, FALSE, "replication")
  inside <- sampling_weights(design) != 0
  found <- call_python("weigh", list(design = step_arrays(record, inside)))
  made$variables <- design$variables
  made$call <- sys.call()
  with_record(made, record, found, inside)
}

#' @export
print.svytrim_design <- function(x, ...) {
  NextMethod()
  writeLines(strwrap(c(steps_of(x)$history)))
  invisible(x)
}
