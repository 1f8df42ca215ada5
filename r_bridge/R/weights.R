#' Trim a design's weights
#'
#' Keeps the total, the order of the weights and their zeros. In a replicate design each
#' replicate is trimmed afresh, and its deleted PSUs stay at zero.
#'
#' Trimming undoes part of a calibration. svytrim's own functions allow for that in a design that
#' was calibrated and then trimmed here. survey's do not, and their standard errors can be half the
#' truth.
#'
#' @inheritParams svytrim
#' @param method A trimming method: `"trim"`, `"TWT3"`, `"TWT7"` or [wt_trim()].
#' @param formula,family For the MSE rule, the model whose error it minimises.
#' @return The design with new weights, for any function of survey. Its attribute `"trimming"`
#'   is a list of tables: the cap, the number trimmed and the design effect before and after.
#' @examplesIf svytrim_available()
#' data(api, package = "survey")
#' design <- svydesign(~dnum + snum, weights = ~pw, data = apiclus2)
#' trimmed <- svytrim_weights(design, wt_trim(rule = "naep"))
#' attr(trimmed, "trimming")
#' svymean(~api00, trimmed)
#' @export
svytrim_weights <- function(design, method = "trim", formula = NULL, family = stats::gaussian()) {
  if (inherits(design, "svyimputationList")) {
    design$designs <- lapply(design$designs, svytrim_weights, method, formula, family)
    return(design)
  }
  if (is.character(formula)) formula <- stats::as.formula(formula, parent.frame())
  inputs <- inputs_of(design, NULL, parent.frame(), method)
  ready <- prepare(formula, inputs, as_family(family))
  found <- call_python("trim", c(ready$request, settings_of(inputs)))
  weights <- found$weights * (sampling_weights(design) > 0)
  if (inherits(design, "svyrep.design")) {
    design$pweights <- weights
    design$repweights <- found$replicates
    design$combined.weights <- TRUE
    design$selfrep <- NULL # trimming makes even self-representing rows vary
  } else {
    if (!is.null(design$postStrata)) {
      design$svytrim.trimming <- trimming_record(design, weights, method, found$cap, ready$request)
    }
    design$prob[] <- 1 / weights
  }
  structure(design, trimming = as_tables(found$details))
}

# With this, a later analysis can allow for both the calibration and the trimming.
trimming_record <- function(design, after, method, cap, request) {
  before <- sampling_weights(design)
  earlier <- own_trimming(design, before)
  step <- method_request(method)
  if (is.list(step) && identical(step$options$rule, "mse")) { # its cap is then taken as given
    kept <- intersect(names(step$options), c("floor", "lower", "redistribute", "within"))
    step$options <- c(step$options[kept], cap = cap)
  }
  step <- list(method = step, rows = pack(before > 0), columns = request$samples[[1]]$columns)
  list(
    before = if (is.null(earlier)) before else earlier$before, after = after,
    calibrations = length(design$postStrata), steps = c(earlier$steps, list(step))
  )
}
