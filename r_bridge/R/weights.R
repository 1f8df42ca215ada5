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
#' be half the truth. To rake under a cap of your own, use [svytrim_rake()].
#'
#' @inheritParams svytrim
#' @param method A cap in multiples of the mean weight; a trimming method, which is `"trim"`,
#'   `"TWT3"`, `"TWT7"` or [wt_trim()]; or [wt_auto()].
#' @param formula,family For the MSE rule, the model whose error it minimises.
#' @param outcomes For `wt_auto()`, the variables that will be reported, as in `~vote + income`.
#'   Each keeps its own complete rows.
#' @param by For `wt_auto()`, variables whose subgroups' estimates will be reported too.
#' @param margins For a replicate design, the variables that survey or its maker calibrated it to,
#'   as in `~sex + region`, or `~0` for none. Such a design keeps no record of them. `wt_auto()`
#'   then keeps their totals, and any other method warns if it moves them.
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
  if (is.numeric(method)) method <- wt_trim(method)
  if (is.character(formula)) formula <- stats::as.formula(formula, parent.frame())
  each_design(design, function(own) trimmed(own, method, formula, family, outcomes, by, margins))
}

trimmed <- function(design, method, formula, family, outcomes, by, margins) {
  if (!is.null(margins) && has_replicates(design)) design$svytrim.steps <- NULL
  record <- steps_of(design)
  inputs <- inputs_of(design, NULL, NULL, method)
  request <- c(
    prepare(formula, inputs, as_family(family))$request, margin_request(design, margins),
    outcome_request(design$variables, outcomes, by, design, record)
  )
  if (!is.null(outcomes) && is.null(record)) check_is_whole(design)
  found <- call_python("trim", c(request, settings_of(inputs)))
  step <- trimming_step(design, method, found$cap, request)
  if (!is.null(record)) {
    own <- c(kind = "trim", step[c("method", "columns")])
    if (step$chosen) own <- drop_null(list(kind = "cap", cap = found$cap, note = found$note))
    return(structure(quietly(take_step(design, record, own)), trimming = as_tables(found$details)))
  }
  after <- with_weights(design, found, step)
  after$svytrim.before <- drop_null(list(
    design = without_history(design, "variables"), step = step, note = found$note,
    margins = if (step$chosen) margins
  ))
  structure(after, trimming = as_tables(found$details))
}

check_is_whole <- function(design) {
  if (!is.null(design$postStrata) && any(sampling_weights(design) == 0)) {
    abort(
      "The cap must keep the totals of the whole calibrated design. Choose it before you take a ",
      "subset, and name the subgroups in by =. Leave out any rows of zero weight."
    )
  }
}

without_history <- function(design, ...) {
  for (name in c("svytrim.before", ...)) design[[name]] <- NULL
  if (!is.null(design[["svytrim.steps"]])) design$svytrim.steps$start$variables <- NULL
  design
}

# The variables that a cap is judged by, on all the rows that Python knows of.
outcome_request <- function(data, outcomes, by, design, record = NULL) {
  design$variables <- data
  columns <- function(formula, convert) {
    if (is.null(formula)) {
      return(NULL)
    }
    frame <- stacked_frame(formula, list(designs = list(design)), list(seq_len(nrow(data))))
    unname(Map(frame, names(frame), f = function(x, name) {
      packed_column(on_all_rows(convert(x, name), record), name)
    }))
  }
  as_outcome <- function(x, name) if (is.logical(x)) 1 * x else number_or_factor(x, name)
  drop_null(list(outcomes = columns(outcomes, as_outcome), by = columns(by, as_levels)))
}

margin_request <- function(design, margins) {
  if (is.null(margins)) {
    return(NULL)
  }
  if (!has_replicates(design)) abort("margins = applies only to a replicate design. Leave it out.")
  data <- plain_variables(design$variables)
  columns <- needed_columns(list(list(needs = list(margins))), data, seq_len(nrow(data)))
  list(margins = columns[[1]]$matrix)
}

with_weights <- function(design, found, step) {
  before <- sampling_weights(design)
  weights <- found$weights * (before > 0)
  if (has_replicates(design)) {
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

# The design with capped weights that keep its last calibration's totals.
recalibrated <- function(design, weights, cap) {
  last <- length(design$postStrata)
  x <- calibration_columns(design$postStrata[[last]], sampling_weights(design))
  capped <- weights > cap * mean(weights) * (1 - 1e-9)
  design$postStrata[[last]] <- calibration_record(x, weights, capped)
  design$prob[] <- 1 / weights
  design
}

# survey's record of a calibration to the columns x that changes nothing. The rows that are `held`
# at a bound have next to no say in it, and those of no weight have none.
calibration_record <- function(x, weights, held) {
  if (spans_constant(x)) x <- cbind(1, x) # first, where calibrated_weights() looks for it
  x <- x * (weights != 0)
  weights[weights == 0] <- 1
  factored <- qr(x)
  x <- x[, factored$pivot[seq_len(factored$rank)], drop = FALSE]
  colnames(x) <- paste0("x", seq_len(ncol(x)))
  bare <- survey::svydesign(~1, weights = weights, data = as.data.frame(x))
  formula <- stats::reformulate(colnames(x), intercept = FALSE)
  survey::calibrate(bare, formula, colSums(x * weights), variance = 1 + 1e12 * held)$postStrata[[1]]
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
