#' Predictive margins, average marginal effects and contrasts
#'
#' A margin is the population's mean prediction with everyone at one level of a variable, and a
#' slope is its mean derivative. Their variance includes the sampling of the covariates. Under
#' `"auto"` a variable's margins and slopes move together, so the differences and ratios are those
#' of the margins. They, and a fit's contrasts, have the bound on the error that [svytrim()] states,
#' under the same conditions; a ratio has it to first order. The marginaleffects and emmeans
#' packages and [survey::svycontrast()] work from the coefficients, and have no such bound. These
#' functions fit the model again, so they need Python.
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
  if (source$kind %in% c("margins", "slopes") && x$format < 3 && is_auto(source$fit)) {
    warn_each(paste(
      "These margins were stored by an earlier svytrim, whose auto moved each on its own. This",
      "contrast is of today's, which move together. Ask for the margins again."
    ))
  }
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

# `points` has a column for each setting at which the rule for slopes needs the model's terms.
check_smooth <- function(fit, data, name, points) {
  uses <- uses_of(fit, name)
  is_smooth <- function(j, frames) {
    term <- lapply(frames, function(frame) pack(as.matrix(unclass(frame[[j]]))))
    call_python("smooth", list(points = pack(points), term = term))$smooth
  }
  frame_at <- function(k) quietly(frame_for(fit, replace(data, name, list(points[, k]))))
  smooth <- all(vapply(fit$model[which(uses) + 1], is.numeric, NA)) &&
    all(vapply(which(uses), is_smooth, NA, lapply(seq_len(ncol(points)), frame_at)))
  if (!smooth) {
    abort("The model is not smooth in ", name, ". Compare values with svytrim_margins(at =).")
  }
}

either_side <- function(fit, data, settings, name) {
  seen <- as.double(unclass(data[[name]]))
  values <- rep_len(if (is.null(settings[[name]])) seen else settings[[name]], length(seen))
  points <- call_python("probes", list(seen = pack(seen), values = pack(values)))$points
  check_smooth(fit, data, name, points)
  Map(4:3, c(1, -1), f = function(side, sign) { # the pair about `values`
    settings[[name]] <- points[, side]
    scenario_term(fit, data, settings, sign / (points[, 4] - points[, 3]))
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
  frames <- frames_of(source, fit$inputs, rows)
  by <- Map(as_levels, frames$by, names(frames$by))
  if (any(names(by) %in% names(at))) abort("A variable cannot be both set and in by =.")
  contrast <- source[["contrast"]]
  options <- list(contrast = contrast, time = source$time, scenarios = prod(lengths(at)))
  options$levels <- if (is.null(contrast)) 0 else length(at[[name]])
  ready$request$grid <- c(as_options(options), list(by = factor_columns(by)))
  call_python("check_margins", ready$request)
  grid <- grid_of(at)
  ready$request$samples <- lapply(seq_along(rows), function(m) {
    own <- on_imputation(fit, m, ready$models[[m]])
    scenarios <- lapply(seq_len(nrow(grid)), function(k) {
      settings <- as.list(grid[k, , drop = FALSE])
      if (source$kind == "slopes") {
        return(either_side(own, data[[m]], settings, name))
      }
      list(scenario_term(own, data[[m]], settings))
    })
    varied <- if (is.null(name)) names(at) else name
    change <- if (is_auto(fit) && length(varied)) change_of(own, data[[m]], varied, at)
    c(ready$request$samples[[m]], list(scenarios = scenarios, change = change))
  })
  if (!is.null(contrast)) grid <- grid[grid[[name]] != at[[name]][1], , drop = FALSE]
  terms <- layout_of(grid, data.frame(term = margin_terms(source, name, ready$models[[1]])))$labels
  c(layout_of(grid_of(lapply(by, levels)), terms), list(
    call = "margins", title = paste(source$kind, "in", deparse1(stats::formula(fit$terms))),
    notes = if (length(contrast)) {
      paste0("Each comparison is against ", name, " = ", at[[name]][1], ".")
    },
    about = drop_null(list(
      title = deparse1(stats::formula(fit$terms)), variable = name,
      measure = c(contrast, sub("s$", "", source$kind))[1],
      by = names(by), at = names(at), time = source$time
    )),
    request = ready$request, frames = frames
  ))
}

# What the model matrix gains if all rows get one value of the varied covariates. They may make a
# level that the sample lacks, unless the others in `at` are set too. A slope's variable need not be
# in `at`, and each row's own value then rises a little.
change_of <- function(fit, data, varied, at) {
  with_settings <- function(settings) {
    matrix_for(fit, quietly(frame_for(fit, replace(data, names(settings), settings))))
  }
  if (!varied[1] %in% names(at)) {
    seen <- pack(as.double(unclass(data[[varied]])))
    points <- call_python("probes", list(seen = seen, values = seen))$points
    at_point <- function(k) with_settings(stats::setNames(list(points[, k]), varied))
    return(pack(at_point(4) - at_point(3)))
  }
  first <- lapply(at, `[`, 1)
  x <- tryCatch(with_settings(first[varied]), error = function(e) with_settings(first))
  pack(x - with_settings(list()))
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
