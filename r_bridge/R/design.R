# survey's design objects, as arrays.

refused <- c(
  twophase = "Two-phase", twophase2 = "Two-phase", pps = "PPS without-replacement",
  DBIsvydesign = "Database-backed", DBIrepdesign = "Database-backed",
  ODBCsvydesign = "Database-backed", svyDBimputationList = "Database-backed"
)

# One design for each imputation.
design_list <- function(design) {
  kind <- refused[intersect(class(design), names(refused))]
  if (is.list(design) && isTRUE(design[["pps"]])) kind <- refused["pps"]
  if (length(kind)) {
    abort(
      kind[[1]], " designs are not supported, as their variance would be wrong. ",
      "Use a design with replicate weights, on data held in memory. svrep's ",
      "as_fays_gen_rep_design() makes one from a two-phase or PPS design, given a ",
      "variance_estimator such as \"Yates-Grundy\"."
    )
  }
  if (inherits(design, "svyimputationList")) {
    return(do.call(c, lapply(design$designs, design_list)))
  }
  if (!inherits(design, c("survey.design2", "svyrep.design"))) {
    abort("design must come from svydesign() or svrepdesign(), not be a ", class(design)[1], ".")
  }
  list(design)
}

check_not_imputed <- function(each) {
  if (length(each) > 1) abort("This takes one imputation at a time, such as design$designs[[1]].")
}

sampling_weights <- function(design) {
  weights <- if (has_replicates(design)) unlist(design$pweights) else 1 / design$prob
  # Linear calibration can give negative weights. survey keeps no record of it among replicates.
  calibrated <- !is.null(design$postStrata) || has_replicates(design)
  bad <- which(!is.finite(weights) | (weights < 0 & !calibrated))
  if (length(bad)) {
    abort(
      "The weights are missing, infinite or negative in ", length(bad), " rows (first: ",
      toString(utils::head(bad, 5)), "). Correct them."
    )
  }
  as.vector(weights)
}

# `as_survey` asks for svyglm's own variance, even where that is known to be wrong.
design_arrays <- function(design, domain, as_survey = FALSE) {
  weights <- sampling_weights(design)
  record <- steps_of(design)
  if (!is.null(record)) {
    return(step_arrays(record, domain & weights != 0))
  }
  if (has_replicates(design)) {
    replicates <- replicate_arrays(design, all(domain))
    arrays <- list(weights = pack(weights), domain = pack(domain), replicates = replicates)
    return(c(arrays, account_of(design)))
  }
  trimming <- own_trimming(design, weights)
  faults <- known_faults(design, if (is.null(trimming)) weights, as_survey)
  warnings <- c(lost_steps_warning(design), faults)
  restored <- NULL
  if (!is.null(design$postStrata)) {
    # A calibrated subset keeps its outside rows, at weight zero. Replicates need them back.
    domain <- domain & weights != 0
    if (!is.null(trimming)) weights <- trimming$before
    restored <- calibrated_weights(design, weights)
    if (!is.null(restored)) weights <- restored
    weights[weights == 0] <- 1
  }
  c(stage_arrays(design), account_of(design), drop_null(list(
    weights = pack(weights), domain = pack(domain), trimming = trimming$steps, warnings = warnings,
    calibration = lapply(unname(design$postStrata), calibration_arrays),
    as_survey = as_survey && is.null(trimming), as_calibrated = !is.null(restored)
  )))
}

# For a methods section: what is known of the weighting of a design that has no record of steps.
account_of <- function(design) {
  caps <- unique(signif(c(attr(design, "trimming")$trimming$cap_over_mean, numeric()), 3))
  drop_null(list(account = c(
    if (!is.null(design$postStrata)) "The weights were calibrated by R's survey package.",
    if (length(caps)) paste("The weights were capped at", toString(caps), "times their mean.")
  )))
}

replicate_arrays <- function(design, whole, type = "analysis") {
  weights <- as.matrix(stats::weights(design, type))
  if (!all(is.finite(range(weights)))) {
    abort("Some replicate weights are missing or infinite. Correct them.")
  }
  drop_null(list(
    weights = pack(weights),
    scales = pack(design$scale * rep_len(design$rscales, ncol(weights))),
    mse = isTRUE(design$mse),
    type = design$type,
    df = if (whole || isTRUE(attr(design$degf, "set-by-user"))) as.vector(design$degf)
  ))
}

option_is_on <- function(name) isTRUE(as.logical(getOption(name)))

# survey's compiled variance reads this option as a flag, and its R code as a number of stages.
stages_in_use <- function(design) {
  depth <- ncol(design$cluster)
  if (option_is_on("survey.ultimate.cluster")) {
    most <- if (option_is_on("survey.use_rcpp")) 1 else getOption("survey.ultimate.cluster")
    depth <- min(depth, most)
  }
  seq_len(depth)
}

# Under "adjust", survey 4.1 measures a lonely unit from zero, and later versions from the mean.
survey_recentres <- function() {
  probe <- data.frame(stratum = c(1, 1, 2), y = 1)
  probe <- survey::svydesign(~1, strata = ~stratum, weights = ~y, data = probe)
  SE(survey::svytotal(~y, probe))[1] < 0.5
}

stage_arrays <- function(design) {
  stages <- stages_in_use(design)
  codes <- function(columns) {
    do.call(cbind, lapply(columns[stages], function(x) match(x, sort(unique(x)))))
  }
  sampled <- design$fpc$sampsize[, stages, drop = FALSE]
  population <- if (is.null(design$fpc$popsize)) Inf else design$fpc$popsize[, stages]
  strata <- codes(design$strata)
  units <- codes(design$cluster)
  lonely <- getOption("survey.lonely.psu", "fail")
  options <- list(
    lonely_in_domain = option_is_on("survey.adjust.domain.lonely"),
    lonely_recentred = lonely == "adjust" && survey_recentres(),
    mse = option_is_on("survey.replicates.mse")
  )
  list(
    strata = pack(strata), units = pack(units), sampled = pack(sampled),
    fractions = pack(sampled / population), lonely_psu = lonely, options = options,
    labels = as.character(sort(unique(design$strata[[1]])))
  )
}

# The cells of each margin in one of survey's records of a calibration; none for a regression's.
margins_of <- function(record) {
  if (inherits(record, "raking")) unname(unclass(record)) else if (!is.list(record)) list(record)
}

# The columns whose totals it fixed. `weights` are those that it gave.
calibration_columns <- function(record, weights) {
  if (inherits(record, "greg_calibration")) {
    # Its columns are multiplied by the old weights' root, and its w is the new weights over that.
    return(qr.X(record$qr) * record$w / weights)
  }
  indicators <- function(cell) 1 * outer(c(cell), unique(c(cell)), "==")
  do.call(cbind, lapply(margins_of(record), indicators))
}

calibration_arrays <- function(step) {
  cells <- function(index) {
    list(cells = pack(match(index, unique(index))), weights = pack(attr(index, "weights")))
  }
  if (inherits(step, "raking")) {
    return(list(margins = lapply(unname(unclass(step)), cells)))
  }
  if (!inherits(step, "greg_calibration")) {
    return(c(cells(step), list(before = pack(attr(step, "oldweights")))))
  }
  if (step$stage != 0 || !inherits(step$qr, "qr")) {
    abort(
      "Calibration within clusters (stage =) or with sparse = TRUE is not supported. ",
      "Calibrate to population totals with sparse = FALSE, or use replicate weights."
    )
  }
  list(columns = pack(qr.X(step$qr)), weights = pack(step$w))
}

# A one-sided formula of these variables' names, or of these pieces of code.
formula_of <- function(parts, env = baseenv()) {
  parts <- lapply(parts, function(x) if (is.character(x)) as.name(x) else x)
  stats::as.formula(call("~", Reduce(function(left, right) call("+", left, right), parts)), env)
}

# The variables of srvyr's group_by().
groups_of <- function(design) setdiff(names(attr(design[["variables"]], "groups")), ".rows")

with_groups <- function(by, design) {
  groups <- as.list(groups_of(design_list(design)[[1]]))
  if (!length(groups)) {
    return(by)
  }
  if (!is.null(by) && (!inherits(by, "formula") || length(by) != 2)) not_a_formula()
  formula_of(c(groups, by[[2]]), if (is.null(by)) baseenv() else environment(by))
}

ungrouped <- function(design) {
  if (length(groups_of(design))) design$variables <- as.data.frame(design$variables)
  design
}
