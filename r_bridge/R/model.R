# R's own formula machinery builds the model, so that it means what it does in svyglm.

# A plain data frame in which SPSS's user-missing codes are missing. Value labels stay.
plain_variables <- function(data) {
  data <- as.data.frame(data)
  for (j in which(vapply(data, inherits, NA, "haven_labelled_spss"))) {
    x <- unclass(data[[j]])
    range <- attr(x, "na_range")
    x[x %in% attr(x, "na_values")] <- NA
    if (length(range)) x[which(x >= range[1] & x <= range[2])] <- NA
    data[[j]] <- structure(x, class = class(data[[j]]))
  }
  data
}

# As in svyglm, a calibrated design's frame sees every row.
seen_rows <- function(design, domain) which(domain | !is.null(design$postStrata))

# The model on the rows that count.
model_of <- function(formula, design, data, domain, family) {
  if (!inherits(formula, "formula") || length(formula) != 3) {
    abort("formula must have a response, as y ~ x does.")
  }
  check_variables(formula, data)
  check_levels(formula, data)
  seen <- seen_rows(design, domain)
  frame <- stats::model.frame(
    with_own_constants(formula, data), if (all(domain)) data else data[seen, , drop = FALSE],
    na.action = stats::na.omit, drop.unused.levels = TRUE
  )
  rows <- setdiff(seen, seen[attr(frame, "na.action")])
  used <- domain[rows] & sampling_weights(design)[rows] != 0
  if (!any(used)) {
    abort("No row has both a positive weight and every variable. Check them, and the subset.")
  }
  covariates <- matrix_terms(attr(frame, "terms"), frame, family)
  check_width(frame, covariates)
  for (name in names(Filter(function(x) is.factor(x) || is.character(x), frame))) {
    warn_of_variants(name, levels(as.factor(frame[[name]])))
  }
  attr(attr(frame, "terms"), "design.variables") <- intersect(all.vars(formula), names(data))
  x <- stats::model.matrix(covariates, frame)
  # The terms are numbered as in the formula, strata() and all.
  labels <- attr(attr(frame, "terms"), "term.labels")
  assign <- c(0L, which(!is_strata(labels) | family$family != "cox"))[attr(x, "assign") + 1]
  whole <- eval(formula[[2]], data, environment(formula)) # with its missing rows and unused levels
  response <- response_of(frame, used, family, levels(whole))
  if (family$family == "cox") {
    check_times(follow_up(whole), domain)
    times <- leaving_variables(formula[[2]])
    covariate_names <- all.vars(stats::delete.response(covariates))
    call_python("time_among", list(covariates = as.list(covariate_names), times = as.list(times)))
  }
  list(
    frame = frame[used, , drop = FALSE], terms = attr(frame, "terms"),
    xlevels = stats::.getXlevels(covariates, frame), contrasts = attr(x, "contrasts"),
    assign = assign, x = x[used, , drop = FALSE],
    response = response, offset = stats::model.offset(frame)[used],
    complete = seq_along(domain) %in% rows & domain, rows = rows[used],
    mean_weight = mean((sampling_weights(design) * domain)[seen]),
    na_action = left_out(seen, rows[used], data), incomplete = length(rows) < length(seen)
  )
}

# The rows that residuals may be padded with.
left_out <- function(seen, used, data) {
  out <- which(!seen %in% used)
  if (length(out)) structure(out, names = rownames(data)[seen[out]])
}

# Refuses an identifier used as a factor before its matrix is made.
check_width <- function(frame, terms = attr(frame, "terms")) {
  factors <- attr(terms, "factors")
  if (!length(factors)) {
    return(invisible())
  }
  width <- function(x) if (is.factor(x) || is.character(x)) length(unique(x)) - 1 else NCOL(x)
  variables <- match(rownames(factors), rownames(attr(attr(frame, "terms"), "factors")))
  widths <- vapply(frame[variables], width, 1)
  sizes <- apply(factors > 0, 2, function(inside) prod(widths[inside]))
  widest <- names(which.max(sizes))
  way_out <- paste0("Most come from ", widest, ": is it an identifier, or a number stored as text?")
  call_python("limit", list(size = sum(sizes), way_out = way_out))
}

model_arrays <- function(model, record) {
  drop_null(list(
    complete = pack(on_all_rows(model$complete, record) %in% TRUE),
    x = pack(model$x), y = pack(model$response$y),
    offset = if (!is.null(model$offset)) pack(model$offset), names = colnames(model$x),
    terms = pack(model$assign), response = model$response$coding
  ))
}
