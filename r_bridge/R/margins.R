#' Predictive margins, average marginal effects and contrasts
#'
#' A margin is the population's mean prediction with everyone at one level of a variable, and a
#' slope is its mean derivative. Their variance includes the sampling of the covariates. Under
#' `"auto"` each of these is moved from its own weighted estimate, and so has the proved bound on
#' its error. The marginaleffects and emmeans packages and [survey::svycontrast()] work from the
#' coefficients, and have no such bound. These functions fit the model again, so they need Python.
#'
#' @param fit A fit from [svytrim()], [svytrim_olr()], [svytrim_multinom()] or [svytrim_coxph()].
#' @param variable A covariate, as `~sex`. Without it the rows are left as they are, but for `at`.
#'   The slopes of a category are its differences from the first level.
#' @param by A one-sided formula. The means are taken within each of its subgroups.
#' @param at A list of values to give covariates, as `list(age = c(30, 60))`.
#' @param contrast `"difference"` or `"ratio"`: each level against the first.
#' @param time For a Cox model, whose margins are the risk of an event by then.
#' @param x A fit, or a [svytrim_table].
#' @param contrasts A named vector of weights, or a list of such, as in [survey::svycontrast()].
#' @return A [svytrim_table].
#' @examplesIf svytrim_available()
#' data(api, package = "survey")
#' design <- svydesign(~dnum + snum, weights = ~pw, data = apiclus2)
#' fit <- svytrim(sch.wide ~ stype + ell, design, quasibinomial())
#' svytrim_margins(fit, ~stype, contrast = "difference")
#' svytrim_slopes(fit, ~ell, by = ~stype)
#' svytrim_contrast(fit, c(stypeH = 1, stypeM = -1))
#' @export
svytrim_margins <- function(fit, variable = NULL, by = NULL, at = NULL, contrast = NULL,
                            time = NULL) {
  if (is.null(variable) && !is.null(contrast)) abort("A contrast needs a variable. Name one.")
  make_table(list(
    kind = "margins", fit = fit, variable = variable, by = by, at = at, contrast = contrast,
    time = time
  ))
}

#' @rdname svytrim_margins
#' @export
svytrim_slopes <- function(fit, variable, by = NULL, at = NULL, time = NULL) {
  make_table(list(kind = "slopes", fit = fit, variable = variable, by = by, at = at, time = time))
}

#' @rdname svytrim_margins
#' @export
svytrim_contrast <- function(x, contrasts) {
  labels <- names(stats::coef(x))
  if (!is.list(contrasts)) contrasts <- list(contrast = contrasts)
  if (is.null(names(contrasts))) names(contrasts) <- paste0("contrast", seq_along(contrasts))
  rows <- do.call(rbind, lapply(contrasts, contrast_row, labels))
  source <- if (inherits(x, "svytrim_table")) x$source else list(kind = "coefficients", fit = x)
  source$contrasts <- if (is.null(source$contrasts)) rows else rows %*% source$contrasts
  make_table(source)
}

contrast_row <- function(weights, labels) {
  at <- if (is.null(names(weights))) seq_along(labels) else match(names(weights), labels)
  if (anyNA(at)) {
    abort("There is no estimate '", names(weights)[is.na(at)][1], "'. See names(coef(x)).")
  }
  valid <- is.numeric(weights) && length(weights) == length(at) && all(is.finite(weights))
  if (!valid || anyDuplicated(at) || !any(weights != 0)) {
    abort("A contrast is finite numbers: named, or one to each of ", length(labels), " estimates.")
  }
  replace(numeric(length(labels)), at, weights)
}

right_side <- function(fit) as.list(attr(fit$terms, "variables"))[-(1:2)]

uses_of <- function(fit, name) vapply(right_side(fit), function(x) name %in% all.vars(x), NA)

check_covariates <- function(fit, names) {
  inside <- right_side(fit)
  known <- names(fit$inputs$designs[[1]]$variables)
  variables <- function(terms) intersect(unlist(lapply(terms, all.vars)), known)
  for (name in setdiff(names, variables(inside))) {
    abort("The model has no covariate '", name, "'. It has ", toString(variables(inside)), ".")
  }
  strata <- variables(inside[is_strata(vapply(inside, deparse1, "")) & fit$family$family == "cox"])
  for (name in intersect(names, strata)) {
    abort(name, " is in strata(), so it cannot be set. Make it a covariate, or give it in by =.")
  }
}

# The values of each covariate that is set, with the variable's first.
settings_for <- function(source, name, data) {
  at <- as.list(source[["at"]])
  if (length(at) && is.null(names(at))) abort("at must be a named list, as list(age = 30) is.")
  check_covariates(source$fit, c(name, names(at)))
  if (source$kind == "margins" && length(name)) {
    if (is.null(at[[name]])) {
      at[[name]] <- sort(unique(data[[name]]))
      if (is.numeric(at[[name]]) && length(at[[name]]) > 20) {
        abort(name, " has many values. Name some in at =, or use svytrim_slopes().")
      }
    }
    at <- at[order(names(at) != name)]
  }
  Map(values_like, at, data[names(at)], names(at))
}

values_like <- function(values, own, name) {
  fits <- if (is.numeric(own)) is.numeric(values) && !anyNA(values) else all(values %in% own)
  if (!length(values) || !fits) abort("at gives ", name, " values that it cannot have.")
  if (is.numeric(own)) as.double(unique(values)) else own[match(unique(values), own)]
}

# A prediction is a sum of such terms; a slope's has two.
scenario_term <- function(fit, data, settings, factor = 1) {
  data[names(settings)] <- settings
  frame <- quietly(frame_for(fit, data))
  list(x = pack(matrix_for(fit, frame)), offset = pack(offset_of(frame)), factor = pack(factor))
}

# The steps stay among the values that the terms have seen, and small beside a log's argument.
sides_of <- function(seen, values, size) {
  least <- if (min(seen) < 0) 1e-3 * stats::sd(seen) else min(seen[seen > 0], 1)
  step <- size * pmin(stats::sd(seen), pmax(abs(values), least))
  list(pmin(values + step, max(seen, values)), pmax(values - step, min(seen, values)))
}

# A term with steps has no slope at all, or one that depends on the step's size.
check_smooth <- function(fit, data, name, values) {
  uses <- uses_of(fit, name)
  terms_at <- function(side) quietly(frame_for(fit, replace(data, name, list(side))))[uses]
  slopes <- function(values, size) {
    sides <- sides_of(as.double(unclass(data[[name]])), values, size)
    at <- lapply(sides, terms_at)
    Map(function(up, down) as.vector((up - down) / (sides[[1]] - sides[[2]])), at[[1]], at[[2]])
  }
  agree <- function(a, b) isTRUE(max(abs(a - b)) <= 0.01 * max(abs(a)) + 1e-7 * max(abs(b)))
  smooth <- all(vapply(fit$model[which(uses) + 1], is.numeric, NA)) &&
    all(vapply(slopes(as.double(unclass(data[[name]])), 1e-5), function(s) any(s != 0), NA)) &&
    all(mapply(agree, slopes(values, 1e-5), slopes(values, 1e-6)))
  if (!isTRUE(smooth)) {
    abort("The model is not smooth in ", name, ". Compare values with svytrim_margins(at =).")
  }
}

either_side <- function(fit, data, settings, name) {
  seen <- as.double(unclass(data[[name]]))
  values <- rep_len(if (is.null(settings[[name]])) seen else settings[[name]], length(seen))
  check_smooth(fit, data, name, values)
  sides <- sides_of(seen, values, 1e-5)
  Map(sides, c(1, -1), f = function(side, sign) {
    settings[[name]] <- side
    scenario_term(fit, data, settings, sign / (sides[[1]] - sides[[2]]))
  })
}

margins_request <- function(source) {
  fit <- source$fit
  ready <- prepare_again(fit)
  rows <- lapply(ready$models, `[[`, "rows")
  data <- Map(fit$inputs$designs, rows, f = function(design, own) {
    plain_variables(design$variables)[own, , drop = FALSE]
  })
  name <- if (!is.null(source$variable)) as_option("variable", source$variable)
  if (source$kind == "slopes" && is_category(fit, data[[1]], name)) {
    source[c("kind", "contrast")] <- list("margins", "difference")
  }
  at <- settings_for(source, name, data[[1]])
  grid <- grid_of(at)
  frames <- frames_of(source, fit$inputs, rows)
  cells <- cells_of(frames$by)
  if (any(names(cells$labels) %in% names(at))) abort("A variable cannot be both set and in by =.")
  if (nrow(grid) * nrow(cells$labels) > 1000) abort("Margins: over 1,000. Ask for fewer at a time.")
  codes <- split(replace(cells$code, is.na(cells$code), 0), rep(seq_along(rows), lengths(rows)))
  ready$request$samples <- lapply(seq_along(rows), function(m) {
    own <- on_imputation(fit, m, ready$models[[m]])
    scenarios <- lapply(seq_len(nrow(grid)), function(k) {
      settings <- as.list(grid[k, , drop = FALSE])
      if (source$kind == "slopes") {
        return(either_side(own, data[[m]], settings, name))
      }
      list(scenario_term(own, data[[m]], settings))
    })
    c(ready$request$samples[[m]], list(scenarios = scenarios, cell = pack(codes[[m]])))
  })
  contrast <- source[["contrast"]]
  options <- list(contrast = contrast, time = source$time, cells = nrow(cells$labels))
  options$levels <- if (is.null(contrast)) 0 else length(at[[name]])
  if (!is.null(contrast)) grid <- grid[grid[[name]] != at[[name]][1], , drop = FALSE]
  terms <- layout_of(grid, data.frame(term = margin_terms(source, name, ready$models[[1]])))$labels
  c(layout_of(cells$labels, terms), list(
    call = "margins", title = paste(source$kind, "in", deparse1(stats::formula(fit$terms))),
    notes = if (length(contrast)) paste0("Each is against ", name, " = ", at[[name]][1], "."),
    request = c(ready$request, as_options(options)), frames = frames
  ))
}

on_imputation <- function(fit, m, model) {
  fit$inputs[c("designs", "domains")] <- lapply(fit$inputs[c("designs", "domains")], `[`, m)
  replace(fit, c("model", "rows"), model[c("frame", "rows")])
}

# A number is one too, if the model has it only as factor(it).
is_category <- function(fit, data, name) {
  check_covariates(fit, name)
  own <- function(term) is.factor(term) && setequal(as.character(term), as.character(data[[name]]))
  !is.numeric(data[[name]]) || all(vapply(fit$model[which(uses_of(fit, name)) + 1], own, NA))
}

margin_terms <- function(source, name, model) {
  what <- if (is.null(source$time)) names(model$frame)[1] else paste("risk by", source$time)
  what <- paste0(what, model$response$levels)
  if (source$kind == "slopes") paste("d", what, "/ d", name) else what
}
