# What an analysis is of, as plain data. A result keeps it, so that Python can be asked for more.

# `subset` is code, which is run now: in the design's variables, and then in `env`.
inputs_of <- function(design, subset, env, method, options = list()) {
  if (is.null(method)) method <- getOption("svytrim.method", "auto")
  designs <- lapply(design_list(design), without_history)
  if (length(groups_of(designs[[1]]))) {
    warn_each("This takes no notice of the design's groups. ungroup() it, or use subset.")
  }
  domains <- lapply(designs, function(each) domain_of(subset, plain_variables(each$variables), env))
  if (!is.null(subset)) check_threshold(subset, designs[[1]])
  if (inherits(method, "svytrim_method") && !is.null(method$needs$formula)) {
    method$needs$formula <- with_own_constants(method$needs$formula, designs[[1]]$variables)
  }
  session <- options(
    "contrasts", "survey.lonely.psu", "survey.adjust.domain.lonely", "survey.ultimate.cluster",
    "survey.use_rcpp"
  )
  list(designs = designs, domains = domains, method = method, options = options, session = session)
}

# Runs code under the options that R had when the inputs were given.
with_stored_options <- function(inputs, code) {
  now <- options(inputs$session)
  on.exit(options(now))
  code
}

# The formula keeps the values of its constants, such as knots, whatever the workspace does next.
with_own_constants <- function(formula, data) {
  env <- environment(formula)
  found <- lapply(stats::setNames(nm = setdiff(all.vars(formula), names(data))), get0, env)
  if (length(drop_null(found))) environment(formula) <- list2env(drop_null(found), parent = env)
  formula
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

settings_of <- function(inputs) {
  list(options = inputs$options, method = method_request(inputs$method))
}

# Everything that Python needs, and each imputation's model. Without a formula, no model.
prepare <- function(formula, inputs, family, methods = list(inputs$method)) {
  models <- samples <- list()
  for (k in seq_along(inputs$designs)) {
    design <- inputs$designs[[k]]
    data <- plain_variables(design$variables)
    record <- steps_of(design)
    model <- NULL
    if (!is.null(formula)) {
      models[[k]] <- model <- model_of(formula, design, data, inputs$domains[[k]], family)
      formula <- model$terms # later imputations reuse them, so that poly(x, 2) means one thing
    }
    samples[[k]] <- drop_null(list(
      design = design_arrays(design, inputs$domains[[k]], is_weighted(inputs$method)),
      model = if (!is.null(model)) model_arrays(model, record),
      columns = needed_columns(methods, data, model$rows, record)
    ))
  }
  list(models = models, request = list(samples = samples, family = family_request(family)))
}

# The same for a fit, which has given its warnings already.
prepare_again <- function(fit) {
  if (!inherits(fit, c("svytrim", "svytrim_model"))) abort("fit must be a fit from svytrim.")
  inputs <- stored_inputs(fit)
  ready <- with_stored_options(inputs, quietly(prepare(fit$terms, inputs, fit$family)))
  for (name in changed_terms(ready$models[[1]]$frame, fit$model)) {
    abort(name, " no longer gives the values that it was fitted with. Fit the model again.")
  }
  ready$request <- c(ready$request, settings_of(fit$inputs))
  ready
}

quietly <- function(code) suppressWarnings(code, classes = "svytrim_warning")

stored_inputs <- function(fit) {
  if (is.null(fit[["inputs"]])) {
    abort("This fit was stored by an earlier svytrim, without its design. Fit it again.")
  }
  fit[["inputs"]]
}

# The columns and weight models that these methods name. `record` is that of the design's steps.
needed_columns <- function(methods, data, rows, record = NULL) {
  needs <- unlist(lapply(unname(methods), function(m) if (is.list(m)) m$needs), recursive = FALSE)
  lapply(unname(needs), function(need) {
    if (is.character(need)) {
      if (!need %in% names(data)) no_variable(need, data)
      x <- on_all_rows(as_levels(data[[need]], need), record)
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

# A factor of the levels that occur.
as_levels <- function(x, name) {
  if (is.factor(x)) levels(x)[is.na(levels(x))] <- "NA" # as made by addNA()
  x <- factor(if (inherits(x, "haven_labelled")) as.vector(unclass(x)) else x)
  warn_of_variants(name, levels(x))
  x
}
