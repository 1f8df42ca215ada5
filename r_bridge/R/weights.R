#' Trim a design's weights
#'
#' Keeps the total, the order of the weights and their zeros. In a replicate design each
#' replicate is trimmed afresh, and its deleted PSUs stay at zero.
#'
#' With `wt_auto()` it chooses one cap for all the `outcomes`. Of the caps that move none of their
#' means or shares by more than 0.6 standard errors, it takes that with the least estimated error,
#' which may be no cap at all. A design from `rake()`, `postStratify()` or `calibrate()` is raked
#' again under the cap, so that its totals still hold. survey's standard errors then allow for
#' both the totals and the cap, which they take as given.
#'
#' Any other trimming undoes part of a calibration. svytrim's own functions allow for that in a
#' design that was calibrated and then trimmed here. survey's do not, and their standard errors can
#' be half the truth.
#'
#' @inheritParams svytrim
#' @param method A cap in multiples of the mean weight; a trimming method, which is `"trim"`,
#'   `"TWT3"`, `"TWT7"` or [wt_trim()]; or [wt_auto()].
#' @param formula,family For the MSE rule, the model whose error it minimises.
#' @param outcomes For `wt_auto()`, the variables that will be reported, as in `~vote + income`.
#'   Each keeps its own complete rows.
#' @param by For `wt_auto()`, variables whose subgroups' estimates will be reported too.
#' @param margins For `wt_auto()` on a replicate design, the variables that it was calibrated to,
#'   as in `~sex + region`. survey keeps no record of them in such a design.
#' @return The design with new weights, for any function of survey. Its attribute `"trimming"`
#'   is a list of tables: the cap, the number trimmed and the design effect before and after.
#' @seealso [svytrim_audit()]
#' @examplesIf svytrim_available()
#' data(api, package = "survey")
#' design <- svydesign(~dnum + snum, weights = ~pw, data = apiclus2)
#' trimmed <- svytrim_weights(design, wt_auto(), outcomes = ~api00 + stype)
#' attr(trimmed, "trimming")
#' svymean(~api00, trimmed)
#' @export
svytrim_weights <- function(design, method = "trim", formula = NULL, family = stats::gaussian(),
                            outcomes = NULL, by = NULL, margins = NULL) {
  if (inherits(design, "svyimputationList")) {
    design$designs <- lapply(
      design$designs, svytrim_weights, method, formula, family, outcomes, by, margins
    )
    return(design)
  }
  if (is.numeric(method)) method <- wt_trim(method)
  if (is.character(formula)) formula <- stats::as.formula(formula, parent.frame())
  inputs <- inputs_of(design, NULL, parent.frame(), method)
  request <- c(
    prepare(formula, inputs, as_family(family))$request, outcome_request(design, outcomes, by),
    margin_request(design, margins, !is.null(outcomes))
  )
  if (!is.null(outcomes) && !is.null(design$postStrata) && any(sampling_weights(design) == 0)) {
    abort(
      "The cap must keep the totals of the whole calibrated design. Choose it before you take a ",
      "subset, and name the subgroups in by =. Leave out any rows of zero weight."
    )
  }
  found <- call_python("trim", c(request, settings_of(inputs)))
  step <- trimming_step(design, method, found$cap, request)
  trimmed <- with_weights(design, found, step)
  trimmed$svytrim.before <- drop_null(list(
    design = without_history(design, "variables"), step = step, margins = margins, note = found$note
  ))
  structure(trimmed, trimming = as_tables(found$details))
}

without_history <- function(design, ...) {
  for (name in c("svytrim.before", ...)) design[[name]] <- NULL
  design
}

# The variables that a cap is judged by, on all of the design's rows.
outcome_request <- function(design, outcomes, by) {
  columns <- function(formula, convert) {
    if (is.null(formula)) {
      return(NULL)
    }
    rows <- seq_len(nrow(design$variables))
    frame <- stacked_frame(formula, list(designs = list(design)), list(rows))
    unname(Map(function(x, name) packed_column(convert(x, name), name), frame, names(frame)))
  }
  as_outcome <- function(x, name) if (is.logical(x)) 1 * x else number_or_factor(x, name)
  drop_null(list(outcomes = columns(outcomes, as_outcome), by = columns(by, as_levels)))
}

margin_request <- function(design, margins, chooses_cap) {
  applies <- chooses_cap && inherits(design, "svyrep.design")
  if (!is.null(margins)) {
    if (!applies) abort("margins = applies only to wt_auto() on a replicate design. Leave it out.")
    rows <- seq_len(nrow(design$variables))
    need <- list(needs = list(margins))
    columns <- needed_columns(list(need), plain_variables(design$variables), rows)
    return(list(margins = columns[[1]]$matrix))
  }
  if (applies && grepl("^(survey::)?(rake|postStratify|calibrate)", deparse1(design$call))) {
    warn_each(paste(
      "survey does not record what a replicate design was calibrated to, so the cap may move those",
      "totals. To keep them, name their variables, as in margins = ~sex + region."
    ))
  }
  NULL
}

with_weights <- function(design, found, step) {
  before <- sampling_weights(design)
  weights <- found$weights * (before > 0)
  if (inherits(design, "svyrep.design")) {
    design$pweights <- weights
    design$repweights <- found$replicates
    design$combined.weights <- TRUE
    design$selfrep <- NULL # trimming makes even self-representing rows vary
    return(design)
  }
  last <- length(design$postStrata)
  if (identical(weights, before) || (isTRUE(found$keeps_totals) && is.null(found$cap))) {
    return(design)
  }
  if (isTRUE(found$keeps_totals)) {
    return(recalibrated(design, weights, found$cap))
  }
  if (last) {
    # With this, a later analysis can allow for both the calibration and the trimming.
    earlier <- own_trimming(design, before)
    design$svytrim.trimming <- list(
      before = if (is.null(earlier)) before else earlier$before, after = weights,
      calibrations = last, steps = c(earlier$steps, list(step))
    )
  }
  design$prob[] <- 1 / weights
  design
}

# The design with capped weights that keep its last calibration's totals. survey records a
# calibration that changes nothing, in which the rows at the cap have next to no say.
recalibrated <- function(design, weights, cap) {
  last <- length(design$postStrata)
  x <- calibration_columns(design$postStrata[[last]], sampling_weights(design))
  if (spans_constant(x)) x <- cbind(1, x) # first, where calibrated_weights() looks for it
  factored <- qr(x)
  x <- x[, factored$pivot[seq_len(factored$rank)], drop = FALSE]
  colnames(x) <- paste0("x", seq_len(ncol(x)))
  bare <- survey::svydesign(~1, weights = weights, data = as.data.frame(x))
  formula <- stats::reformulate(colnames(x), intercept = FALSE)
  capped <- weights > cap * mean(weights) * (1 - 1e-9)
  bare <- survey::calibrate(bare, formula, colSums(x * weights), variance = 1 + 1e12 * capped)
  design$postStrata[[last]] <- bare$postStrata[[1]]
  design$prob[] <- 1 / weights
  design
}

spans_constant <- function(x) max(abs(qr.resid(qr(x), rep(1, nrow(x))))) < 1e-8

# The trimming as it can be taken again. A cap that was chosen from the outcomes is taken as given.
trimming_step <- function(design, method, cap, request) {
  step <- method_request(method)
  if (!is.null(request$outcomes)) {
    step <- list(class = "Trim", options = list(cap = if (is.null(cap)) 1e100 else cap))
  } else if (is.list(step) && identical(step$options$rule, "mse")) {
    kept <- intersect(names(step$options), c("floor", "lower", "redistribute", "within"))
    step$options <- c(step$options[kept], cap = cap)
  }
  list(
    method = step, rows = pack(sampling_weights(design) > 0),
    columns = request$samples[[1]]$columns, chosen = !is.null(request$outcomes)
  )
}
