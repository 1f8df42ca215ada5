# R's own formula machinery builds the model, so that it means what it does in svyglm.

as_family <- function(family) {
  if (is.character(family)) family <- get0(family, mode = "function", envir = asNamespace("stats"))
  if (is.function(family)) family <- family()
  if (!inherits(family, "family")) abort("family must be a family, such as quasibinomial().")
  family
}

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

domain_of <- function(subset, data, env) {
  if (is.null(subset)) {
    return(rep(TRUE, nrow(data)))
  }
  check_levels(subset, data)
  inside <- eval(subset, data, env)
  if (!is.logical(inside) || length(inside) != nrow(data)) {
    abort("subset must give TRUE or FALSE for each row, as age >= 20 does.")
  }
  inside & !is.na(inside)
}

# The model on the rows that count. As in svyglm, a calibrated design's frame sees every row.
model_of <- function(formula, design, data, domain, family) {
  if (!inherits(formula, "formula") || length(formula) != 3) {
    abort("formula must have a response, as y ~ x does.")
  }
  check_variables(formula, data)
  check_levels(formula, data)
  seen <- which(domain | !is.null(design$postStrata))
  frame <- stats::model.frame(
    formula, if (all(domain)) data else data[seen, , drop = FALSE],
    na.action = stats::na.omit, drop.unused.levels = TRUE
  )
  rows <- setdiff(seen, seen[attr(frame, "na.action")])
  used <- domain[rows] & sampling_weights(design)[rows] > 0
  if (!any(used)) {
    abort("No row has both a positive weight and every variable. Check them, and the subset.")
  }
  check_width(frame)
  for (name in names(Filter(function(x) is.factor(x) || is.character(x), frame))) {
    warn_of_variants(name, levels(as.factor(frame[[name]])))
  }
  attr(attr(frame, "terms"), "design.variables") <- intersect(all.vars(formula), names(data))
  x <- stats::model.matrix(attr(frame, "terms"), frame)
  list(
    frame = frame[used, , drop = FALSE], terms = attr(frame, "terms"),
    xlevels = stats::.getXlevels(attr(frame, "terms"), frame), contrasts = attr(x, "contrasts"),
    assign = attr(x, "assign"), x = x[used, , drop = FALSE],
    response = response_of(frame, used, family), offset = stats::model.offset(frame)[used],
    complete = seq_along(domain) %in% rows & domain, rows = rows[used],
    mean_weight = mean((sampling_weights(design) * domain)[seen]),
    na_action = left_out(seen, rows[used], data)
  )
}

# The rows to pad residuals with, under options(na.action = "na.exclude").
left_out <- function(seen, used, data) {
  out <- which(!seen %in% used)
  action <- getOption("na.action")
  padded <- identical(action, "na.exclude") || identical(action, stats::na.exclude)
  if (length(out)) {
    structure(out, names = rownames(data)[seen[out]], class = if (padded) "exclude" else "omit")
  }
}

# Refuses an identifier used as a factor before its matrix is made. Python has the same limit.
check_width <- function(frame) {
  factors <- attr(attr(frame, "terms"), "factors")
  if (!length(factors)) {
    return(invisible())
  }
  width <- function(x) if (is.factor(x) || is.character(x)) length(unique(x)) - 1 else NCOL(x)
  widths <- vapply(frame[seq_len(nrow(factors))], width, 1)
  sizes <- apply(factors > 0, 2, function(inside) prod(widths[inside]))
  if (sum(sizes) > 1000) {
    abort(
      "Coefficients: ", sum(sizes), ", over the limit of 1,000. Most come from ",
      names(which.max(sizes)), ": is it an identifier, or a number stored as text?"
    )
  }
}

response_of <- function(frame, used, family) {
  y <- frame[[1]]
  name <- names(frame)[1]
  binary <- grepl("binomial", family$family)
  if (is.character(y) || is.factor(y)) {
    return(factor_response(as.factor(y), name, used, binary))
  }
  note <- if (binary && NCOL(y) == 1 && all(unclass(y) %in% 0:1)) {
    paste0("The event is ", name, " = ", if (is.logical(y)) "TRUE" else 1, ".")
  }
  list(y = if (NCOL(y) > 1) y[used, , drop = FALSE] else as.double(unclass(y))[used], note = note)
}

# As in glm, every level but the first is the event.
factor_response <- function(y, name, used, binary) {
  y <- y[used, drop = length(unique(y[used])) > 1]
  if (!binary || nlevels(y) < 2) {
    abort(
      "The response ", name, " is a factor, which needs a binomial family and two levels. ",
      "Name the event, as in I(", name, " == '", levels(y)[nlevels(y)], "')."
    )
  }
  note <- paste0("The event is ", name, " = ", paste(levels(y)[-1], collapse = " or "), ".")
  list(y = as.double(y != levels(y)[1]), note = note)
}

model_arrays <- function(model) {
  drop_null(list(
    complete = pack(model$complete), x = pack(model$x), y = pack(model$response$y),
    offset = if (!is.null(model$offset)) pack(model$offset), names = colnames(model$x),
    terms = pack(model$assign)
  ))
}

# The columns and weight models that these methods name.
needed_columns <- function(methods, data, rows) {
  needs <- unlist(lapply(unname(methods), function(m) if (is.list(m)) m$needs), recursive = FALSE)
  lapply(unname(needs), function(need) {
    if (is.character(need)) {
      if (!need %in% names(data)) no_variable(need, data)
      x <- factor(if (is.factor(data[[need]])) data[[need]] else as.vector(unclass(data[[need]])))
      warn_of_variants(need, levels(x))
      codes <- replace(as.integer(x), is.na(x), 0)
      return(list(kind = "labels", source = need, codes = pack(codes), names = levels(x)))
    }
    check_variables(need, data)
    frame <- stats::model.frame(need, data[rows, , drop = FALSE], na.action = stats::na.omit)
    if (nrow(frame) < length(rows)) {
      abort(deparse1(need), " is missing in ", length(rows) - nrow(frame), " rows. Fill them in.")
    }
    check_width(frame)
    list(kind = "matrix", source = deparse1(need), matrix = pack(stats::model.matrix(need, frame)))
  })
}

# Everything that Python needs, and the first imputation's model. Without a formula, no model.
prepare <- function(formula, design, family, methods, subset, env) {
  if (is.character(formula)) formula <- stats::as.formula(formula, env)
  first <- NULL
  samples <- list()
  for (each in design_list(design)) {
    data <- plain_variables(each$variables)
    domain <- domain_of(subset, data, env)
    # Later imputations reuse the first one's terms, so that poly(x, 2) means one thing.
    model <- if (!is.null(formula)) {
      model_of(if (is.null(first)) formula else first$terms, each, data, domain, family)
    }
    if (is.null(first)) first <- model
    samples[[length(samples) + 1]] <- drop_null(list(
      design = design_arrays(each, domain),
      model = if (!is.null(model)) model_arrays(model),
      columns = needed_columns(methods, data, model$rows)
    ))
  }
  list(model = first, request = list(samples = samples, family = family[c("family", "link")]))
}
