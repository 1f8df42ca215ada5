#' Rake a design, or adjust it for nonresponse
#'
#' `svytrim_rake()` scales the weights until the sample matches the population on several variables
#' at once. Unlike [survey::rake()], it can hold them under a cap and over a floor, and still meet
#' the targets. `svytrim_nonresponse()` gives the weight of those who did not respond to the
#' respondents who are like them.
#'
#' @section Standard errors:
#' The design keeps a record of its steps, which survives `subset()`, `update()`,
#' [svytrim_weights()] and survey's own calibrations. svytrim's functions allow for them all.
#'
#' survey's own functions are right if the design has replicates, since each replicate repeats the
#' steps. You may call `as.svrepdesign()` before the steps or after them. Afterwards is better if
#' there is a finite population correction. Without replicates, survey's functions allow only for a
#' raking that was the last step, and take the sum of each of its cells as fixed.
#'
#' @inheritParams svytrim
#' @param margins A list of targets, which are counts, shares or percentages. Each is a named
#'   vector, as in `list(sex = c(female = 51, male = 49))`; or, as for [survey::rake()], a table, or
#'   a data frame of variables and `Freq`. The new weights add up to what the targets do. They are
#'   taken to have no sampling error.
#' @param cap,floor Bounds on the weights, in multiples of their mean.
#' @param missing `"keep"` lets the rows with no answer to a margin keep their share of the weight.
#' @param within A variable, as `~wave`, whose groups are each raked on their own. If the targets
#'   are shares or percentages, each group keeps the weight that it had.
#' @param respondent A condition that holds for those who responded, or a variable of 0 and 1. A
#'   row where it is missing did not respond. The design must hold the whole sample.
#' @param by A one-sided formula. Each combination of its variables' levels is a class, in which the
#'   respondents share the nonrespondents' weight. `~1` makes one class.
#' @param model In place of `by`, the covariates of a weighted logistic model of response, as in
#'   `~age + region`. Each respondent's weight is divided by its fitted chance.
#' @param classes With `model`, a number of classes to make from the fitted chances. Five are usual.
#' @param ineligible A condition for the cases outside the population. Their weight goes to nobody.
#' @param unknown A condition for the cases that may or may not be eligible. Their weight first goes
#'   to the known cases.
#' @return A design for any function of survey or svytrim. That of `svytrim_nonresponse()` has only
#'   the respondents' rows. Its attribute `"raking"` is a table of each level's share before and
#'   after, and `"response"` has each class's counts and response rates.
#' @seealso [svytrim_audit()], [svytrim_write()]
#' @examplesIf svytrim_available()
#' data(poll)
#' targets <- list(
#'   age = c("18-34" = 29, "35-54" = 33, "55+" = 38),
#'   education = c(school = 38, college = 28, degree = 34)
#' )
#' design <- svydesign(~1, weights = ~1, data = poll)
#' raked <- svytrim_rake(design, targets, cap = 3, missing = "keep")
#' svymean(~vote, raked)
#'
#' data(nhanes, package = "survey")
#' design <- svydesign(~SDMVPSU, strata = ~SDMVSTRA, weights = ~WTMEC2YR, nest = TRUE,
#'   data = nhanes
#' )
#' tested <- svytrim_nonresponse(design, !is.na(HI_CHOL), by = ~agecat + RIAGENDR)
#' attr(tested, "response")
#' svytrim_mean(~HI_CHOL, tested)
#' svymean(~HI_CHOL, as.svrepdesign(tested))
#' @export
svytrim_rake <- function(design, margins, cap = NULL, floor = NULL, missing = "refuse",
                         within = NULL) {
  targets <- targets_of(margins)
  options <- as_options(list(cap = cap, floor = floor, missing = missing, within = within))
  names <- unique(c(unlist(lapply(targets, `[[`, "by")), options$within))
  each_design(design, function(own) {
    record <- record_to_extend(own)
    columns <- step_columns(own, record, formula_of(names))
    margins <- lapply(targets, spelt_as_in, own$variables)
    step <- list(kind = "rake", columns = columns, margins = margins, options = options)
    take_step(own, record, step)
  })
}

#' @rdname svytrim_rake
#' @export
svytrim_nonresponse <- function(design, respondent, by = NULL, model = NULL, classes = NULL,
                                ineligible = NULL, unknown = NULL) {
  if (missing(respondent)) abort("Give respondent, the condition of those who responded.")
  code <- drop_null(list(
    respondent = substitute(respondent), ineligible = substitute(ineligible),
    unknown = substitute(unknown)
  ))
  env <- parent.frame()
  each_design(design, function(own) {
    record <- record_to_extend(own)
    data <- plain_variables(own$variables)
    holds <- drop_null(Map(condition_of, code, names(code), MoreArgs = list(data, env)))
    texts <- lapply(code[names(holds)], function(x) gsub("^~|`", "", deparse1(x)))
    conditions <- Map(function(x, name) packed_column(on_all_rows(x, record), name), holds, texts)
    groups <- if (!is.null(by) && !identical(deparse1(by), "~1")) step_columns(own, record, by)
    step <- list(
      kind = "nonresponse", columns = c(groups, unname(conditions)), conditions = texts,
      by = if (!is.null(by)) lapply(groups, `[[`, "name"),
      classes = if (!is.null(classes)) as_option("classes", classes)
    )
    if (!is.null(model)) {
      others <- Reduce(`|`, holds[names(holds) != "respondent"], FALSE)
      eligible <- which(sampling_weights(own) != 0 & !others)
      if (!inherits(model, "formula") || length(model) != 2) abort("model must be like ~age + sex.")
      step$model <- deparse1(model[[2]])
      step$x <- needed_columns(list(list(needs = list(model))), data, eligible)[[1]]$matrix
    }
    take_step(own, record, drop_null(step), keep = holds$respondent & sampling_weights(own) != 0)
  })
}

each_design <- function(design, change) {
  if (!inherits(design, "svyimputationList")) {
    return(change(design_list(design)[[1]]))
  }
  design$designs <- lapply(design$designs, each_design, change)
  design
}

# As `subset`, but a formula or 0 and 1 will do.
condition_of <- function(code, name, data, env) {
  check_levels(code, data)
  value <- eval(code, data, env)
  if (inherits(value, "formula") && length(value) == 2) {
    return(condition_of(value[[2]], name, data, environment(value)))
  }
  if (is.null(value) && name != "respondent") {
    return(NULL)
  }
  if (is.numeric(value) && all(unclass(value) %in% c(0, 1, NA))) value <- unclass(value) == 1
  if (!is.logical(value) || length(value) != nrow(data)) {
    abort(name, " must give TRUE or FALSE for each row, as status == \"complete\" does.")
  }
  as.vector(value) %in% TRUE
}

step_columns <- function(design, record, formula) {
  frame <- stacked_frame(formula, list(designs = list(design)), list(seq_along(record$rows)))
  unname(Map(frame, names(frame), f = function(x, name) {
    packed_column(on_all_rows(quietly(as_levels(x, name)), record), name)
  }))
}

# For each margin: the variables that it is `by`, their `levels` in each cell, and its `totals`.
targets_of <- function(margins, argument = "margins") {
  if (is.data.frame(margins) || is.array(margins)) margins <- list(margins)
  if (!is.list(margins) || !length(margins)) not_targets(argument)
  if (any(vapply(margins, inherits, NA, "svytable"))) {
    warn_each(paste(
      "The targets are another survey's estimates, but are taken as exact, so the standard errors",
      "leave out their error. svrep's calibrate_to_sample() allows for it. If they are meant to be",
      "exact, give them as data frames."
    ))
  }
  names <- if (is.null(names(margins))) "" else names(margins)
  unname(Map(target_of, margins, names, argument))
}

target_of <- function(margin, name, argument) {
  if (is.numeric(margin) && !is.array(margin) && !is.null(names(margin))) margin <- as.table(margin)
  if (is.array(margin)) margin <- as.data.frame(as.table(margin))
  if (!is.data.frame(margin) || ncol(margin) < 2) not_targets(argument)
  place <- match("Freq", names(margin), ncol(margin))
  by <- as.list(margin)[-place]
  if (identical(names(by), "Var1")) names(by) <- name
  if (!is.numeric(margin[[place]]) || !all(nzchar(names(by)))) not_targets(argument)
  levels <- lapply(by, function(x) paste0(quietly(as_levels(x, ""))))
  list(by = names(by), levels = unname(levels), totals = pack(margin[[place]]))
}

# A number's level may be given in any notation, and a labelled one's by its label.
spelt_as_in <- function(target, data) {
  target$levels <- Map(target$levels, target$by, f = function(levels, name) {
    if (!is.numeric(data[[name]])) {
      return(levels)
    }
    labels <- c(attr(data[[name]], "labels", exact = TRUE), numeric())
    codes <- unname(labels[match(levels, names(labels))])
    codes[is.na(codes)] <- suppressWarnings(as.numeric(levels[is.na(codes)]))
    seen <- sort(unique(as.vector(unclass(data[[name]]))))
    ifelse(codes %in% seen, as.character(seen[match(codes, seen)]), levels)
  })
  target
}

not_targets <- function(argument) {
  abort(
    argument, " must be a list such as list(sex = c(female = 51, male = 49)), or a list of tables ",
    "or data frames that have the design's variables and Freq."
  )
}
