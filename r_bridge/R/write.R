#' Write a design's weights to a file
#'
#' The file has each row's number, the variables that you `keep`, the weight as `final_weight`, any
#' replicate weights, and the columns that describe the design. A text file is written beside it,
#' with `.design.txt` added to the name. That describes each weighting step, and has the code that
#' declares the design again, in R and in Python. If that code would not give this design's standard
#' errors, a warning says so. With replicates it always does give them.
#'
#' A subset that was taken after the weighting is written whole, since its standard errors need
#' the other rows. A column `in_subset` marks its own. `row` counts the rows of the design that was
#' weighted, which may already have been a subset. So merge by an identifier that you `keep`.
#'
#' @param design A design, usually from [svytrim_rake()], [svytrim_nonresponse()] or
#'   [svytrim_weights()].
#' @param file A name that ends in `.csv`, `.parquet`, `.dta` for Stata or `.sav` for SPSS.
#' @param keep Variables to copy into the file, as in `~id`.
#' @param scale `"mean"` scales the weights to a mean of 1, and a number scales them to that total.
#' @param drop_zero Whether to leave out the rows that have no weight, such as nonrespondents.
#' @param overwrite Whether to replace the two files if they exist.
#' @return `file`, invisibly.
#' @examplesIf svytrim_available()
#' data(poll)
#' design <- svydesign(~1, weights = ~1, data = poll)
#' raked <- svytrim_rake(design, list(age = c("18-34" = 29, "35-54" = 33, "55+" = 38)))
#' file <- svytrim_write(raked, tempfile(fileext = ".csv"), keep = ~id, scale = "mean")
#' head(read.csv(file))
#' @export
svytrim_write <- function(design, file, keep = NULL, scale = NULL, drop_zero = FALSE,
                          overwrite = FALSE) {
  check_not_imputed(design_list(design))
  if (!is.character(file) || length(file) != 1) abort("file must be one file's name.")
  start <- record_to_extend(design)$start
  if (!is.null(start$postStrata) && any(sampling_weights(start) == 0)) {
    abort("This is a subset of a design that survey calibrated. Write the whole design.")
  }
  data <- all_variables(design)
  if (inherits(keep, "formula")) keep <- all.vars(keep)
  for (name in setdiff(keep, names(data))) no_variable(name, data)
  call_python("write", c(
    as_options(list(scale = scale, drop_zero = drop_zero, overwrite = overwrite)),
    list(
      design = whole_arrays(design),
      stages = if (!has_replicates(design)) stage_columns(start, data) else list(),
      keep = unname(Map(file_column, data[unique(keep)], unique(keep))),
      path = enc2utf8(path.expand(file))
    )
  ))
  invisible(file)
}

# Anything but a number or a factor, such as a date or a long identifier, is written as text.
file_column <- function(x, name) {
  if (!is.atomic(x) || NCOL(x) > 1) abort(name, " must have one value to a row. Leave it out.")
  codes <- attr(x, "labels", exact = TRUE)
  label <- attr(x, "label", exact = TRUE)
  if (inherits(x, "haven_labelled")) x <- as.vector(unclass(x))
  is_text <- !is.factor(x) && (is.object(x) || !(is.numeric(x) || is.logical(x)))
  if (is_text || is.factor(x)) x <- quietly(as_levels(if (is_text) as.character(x) else x, name))
  drop_null(c(
    packed_column(x, name), list(is_text = is_text, label = label),
    if (is.numeric(codes)) list(codes = pack(codes), labels = names(codes))
  ))
}

# The design's strata, PSUs and population sizes, under the data's own names where it has them.
stage_columns <- function(design, data) {
  stages <- stages_in_use(design)
  units <- tapply(design$cluster[[1]], design$strata[[1]], function(x) length(unique(x)))
  if (any(units[as.character(design$strata[[1]])] < design$fpc$sampsize[, 1])) {
    warn_each(paste(
      "A subset has dropped whole PSUs or rows of this design, so standard errors from the file",
      "will not allow for them. Write the whole design, or make replicates before the subset."
    ))
  }
  sizes <- design$fpc$popsize
  if (any(is.infinite(sizes))) sizes <- design$fpc$sampsize / sizes
  is_clustered <- length(stages) > 1 || anyDuplicated(design$cluster[[1]])
  roles <- drop_null(list(
    strata = if (design$has.strata) design$strata[stages],
    psu = if (is_clustered) design$cluster[stages],
    fpc = if (!is.null(sizes)) as.data.frame(sizes)[stages]
  ))
  Map(roles, names(roles), f = function(columns, role) {
    spare <- utils::tail(make.unique(c(names(data), rep(role, ncol(columns))), "_"), ncol(columns))
    unname(Map(columns, names(columns), spare, f = function(x, name, other) {
      is_own <- identical(as.character(data[[name]]), as.character(x))
      if (is_own) file_column(data[[name]], name) else file_column(as.vector(x), other)
    }))
  })
}
