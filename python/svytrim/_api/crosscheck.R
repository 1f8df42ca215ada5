# Rebuilds a design from its raw columns, and fits it with survey. The last function is the way in.

design_of <- function(data, depth, jackknife, replicates, trials) {
  if (length(replicates)) {
    weights <- trials * matrix(replicates$weights, nrow(data))
    return(survey::svrepdesign(
      data = data, weights = ~weight, repweights = weights,
      type = "other", scale = 1, rscales = replicates$scales, mse = replicates$mse
    ))
  }
  named <- function(role) {
    if (depth[[role]] > 0) stats::reformulate(paste0(role, seq_len(depth[[role]])))
  }
  design <- survey::svydesign(
    ids = named("psu"), strata = named("strata"), fpc = named("fpc"),
    weights = ~weight, data = data, nest = TRUE
  )
  if (!length(jackknife)) {
    return(design)
  }
  type <- if (depth[["strata"]] > 0) "JKn" else "JK1"
  suppressWarnings(survey::as.svrepdesign(design, type = type, mse = jackknife))
}

# One weighting step, by survey's own function. Its totals are those of svytrim's weights.
weighted_by <- function(design, step) {
  as_columns <- function(values) as.data.frame(matrix(values, length(step$after)))
  if (length(step$cells)) {
    cells <- as_columns(step$cells)
    design$variables[names(cells)] <- cells
    by <- lapply(names(cells), stats::reformulate)
    totals <- lapply(names(cells), function(name) {
      stats::xtabs(stats::reformulate(name, "after"), cbind(cells, after = step$after))
    })
    design <- if (length(by) == 1) {
      survey::postStratify(design, by[[1]], totals[[1]])
    } else {
      survey::rake(design, by, totals, control = list(epsilon = 1e-12, maxit = 1000))
    }
  } else if (length(step$x)) {
    x <- as_columns(step$x)
    design$variables[names(x)] <- x
    design <- survey::calibrate(design, stats::reformulate(names(x), intercept = FALSE),
      colSums(x * step$after),
      calfun = c("linear", "raking", "logit")[step$kind], bounds = step$bounds, epsilon = 1e-11,
      maxit = 500
    )
  }
  if (!step$own) design$prob[] <- 1 / step$after
  design
}

found <- function(fit, df) {
  list(coef = stats::coef(fit), se = sqrt(diag(stats::vcov(fit))), df = df)
}

fit_glm <- function(design, data, terms, family, link) {
  response <- if ("others" %in% names(data)) "cbind(y, others)" else "y"
  formula <- stats::reformulate(c(terms, "offset(shift)"), response, intercept = FALSE)
  variance <- c(gaussian = "constant", poisson = "mu", gamma = "mu^2", inverse_gaussian = "mu^3")
  family <- if (family == "binomial") {
    stats::quasibinomial(link)
  } else {
    do.call(stats::quasi, list(link, variance[[family]]))
  }
  control <- stats::glm.control(epsilon = 1e-14, maxit = 200)
  fit_from <- function(start) {
    arguments <- list(formula, design, family = family, control = control, start = start)
    suppressWarnings(do.call(survey::svyglm, arguments))
  }
  # Some links need a valid start. A second pass refreshes glm's working weights.
  data$level <- switch(paste(family$family, link),
    "quasibinomial log" = -3, "quasibinomial identity" = 0.5,
    if (family$family == "quasi") family$linkfun(mean(data$y, na.rm = TRUE))
  )
  start <- if (!is.null(data$level)) {
    stats::coef(stats::lm(stats::reformulate(terms, "I(level - shift)", intercept = FALSE), data))
  }
  fit <- fit_from(stats::coef(fit_from(start)))
  found(fit, fit$df.residual)
}

fit_other <- function(design, data, terms, family, link) {
  fit_to <- function(design) {
    if (family == "ordinal") {
      return(survey::svyolr(stats::reformulate(c(terms, "offset(shift)"), "factor(y)"), design,
        method = sub("logit", "logistic", link), control = list(reltol = 1e-16, maxit = 1000)
      ))
    }
    y <- if (min(data$entry, na.rm = TRUE) < 0) "Surv(y, event)" else "Surv(entry, y, event)"
    formula <- stats::reformulate(c(terms, "offset(shift)", "strata(hazard)"), y)
    environment(formula) <- asNamespace("survival")
    do.call(survey::svycoxph, list(formula, design))
  }
  if (!inherits(design, "svyrep.design")) {
    fit <- fit_to(design)
    return(found(fit, c(fit$df.residual, fit$degf.resid)[1]))
  }
  # svyolr's own replicates forget its link. A deleted row keeps a trace, since coxph needs one.
  fit <- survey::withReplicates(design, function(own, data) {
    stats::coef(fit_to(survey::svydesign(~1, weights = own + 1e-12 * mean(own), data = data)))
  })
  found(fit, survey::degf(design) - length(terms) + (family == "cox"))
}

function(data, terms, depth, family, link, lonely_psu, jackknife, replicates, steps) {
  old <- options(survey.lonely.psu = lonely_psu)
  on.exit(options(old))
  data <- as.data.frame(data)
  trials <- 1
  if ("others" %in% names(data) && (length(replicates) || length(jackknife))) {
    # svyglm 4.1 forgets the trials in its replicates, so they go into the weights.
    trials <- ifelse(is.na(data$y), 1, data$y + data$others)
    data$y <- ifelse(trials > 0, data$y / trials, 0)
    data$weight <- data$weight * trials
    data$others <- NULL
  }
  design <- Reduce(weighted_by, steps, design_of(data, depth, jackknife, replicates, trials))
  design <- design[data$domain > 0, ]
  fit <- if (family %in% c("ordinal", "cox")) fit_other else fit_glm
  fit(design, data, terms, family, link)
}
