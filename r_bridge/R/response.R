# A model's family, and its response as numbers.

# These are no GLM, so R has no family object for them.
other_links <- c(ordinal = "logit", multinomial = "logit", negative_binomial = "log", cox = "log")

as_family <- function(family) {
  if (is.character(family) && isTRUE(family %in% names(other_links))) {
    return(list(family = family, link = other_links[[family]]))
  }
  if (is.character(family)) {
    family <- switch(family[1],
      gamma = stats::Gamma(),
      quasigamma = stats::quasi("inverse", "mu^2"),
      inverse_gaussian = stats::inverse.gaussian(),
      get0(family, mode = "function", envir = asNamespace("stats"))
    )
  }
  if (is.function(family)) family <- family()
  if (!inherits(family, "family")) abort("family must be a family, such as quasibinomial().")
  if (startsWith(family$family, "Negative Binomial")) {
    abort("Give family = \"negative_binomial\", which estimates theta.")
  }
  family
}

# A family as Python names it. A quasi() family is known by its variance.
family_request <- function(family) {
  by_variance <- c(
    constant = "gaussian", "mu(1-mu)" = "quasibinomial", mu = "quasipoisson",
    "mu^2" = "quasigamma", "mu^3" = "inverse_gaussian"
  )
  name <- chartr(".", "_", family$family)
  if (name == "quasi") {
    name <- unname(by_variance[family$varfun])
    if (is.na(name)) abort("quasi()'s variance must be one of ", toString(names(by_variance)), ".")
  }
  list(family = name, link = family$link)
}

# y is the response as numbers. From its `coding`, Python words a note and any warnings.
response_of <- function(frame, used, family, declared) {
  y <- frame[[1]]
  coding <- list(name = names(frame)[1], is_logical = is.logical(y))
  if (family$family == "cox" || inherits(y, "Surv")) {
    return(list(y = survival_response(frame, used, family), coding = coding))
  }
  if (family$family %in% c("ordinal", "multinomial")) {
    return(level_response(y, coding, used, family, declared))
  }
  if (is.character(y) || is.factor(y)) {
    return(factor_response(as.factor(y), coding, used, family))
  }
  y <- if (NCOL(y) > 1) y[used, , drop = FALSE] else as.double(unclass(y))[used]
  list(y = y, coding = coding)
}

# As in glm, every level but the first is the event.
factor_response <- function(y, coding, used, family) {
  y <- y[used, drop = length(unique(y[used])) > 1]
  if (!family_request(family)$family %in% c("binomial", "quasibinomial") || nlevels(y) < 2) {
    abort(
      "The response ", coding$name, " is a factor, which needs a binomial family and two levels. ",
      "Name the event, as in I(", coding$name, " == '", levels(y)[nlevels(y)], "')."
    )
  }
  list(y = as.double(y != levels(y)[1]), coding = c(coding, list(levels = paste0(levels(y)))))
}

level_response <- function(y, coding, used, family, declared) {
  if (NCOL(y) > 1) abort("The response of this model must be one variable.")
  if (is.character(y) && family$family == "ordinal") {
    abort("The response ", coding$name, " is text, which has no order. Make it a factor(levels =).")
  }
  coding$is_ordered <- is.ordered(y) || !is.factor(y)
  y <- as_levels(y[used], coding$name)
  coding <- c(coding, list(levels = levels(y), declared = paste0(declared)))
  list(y = as.integer(y) - 1, levels = levels(y), coding = coding)
}

# The entry, the time and the event. Without an entry, all are at risk from before any time.
follow_up <- function(y) if (ncol(y) == 2) cbind(-1e100, unclass(y)) else unclass(y)

is_strata <- function(labels) grepl("^(survival::)?strata\\(", labels)

survival_response <- function(frame, used, family) {
  y <- frame[[1]]
  if (family$family != "cox") abort("Surv() belongs to a Cox model. Use svytrim_coxph().")
  if (!inherits(y, "Surv") || !attr(y, "type") %in% c("right", "counting")) {
    abort("A Cox model's response is Surv(time, event), or Surv(entry, time, event).")
  }
  strata <- lapply(frame[is_strata(names(frame))], function(x) as.integer(x)[used])
  key <- do.call(paste, c(list(character(sum(used))), strata))
  cbind(follow_up(y)[used, , drop = FALSE], match(key, key))
}

# The terms that have coefficients. A Cox model's strata() have none.
matrix_terms <- function(terms, frame, family) {
  labels <- attr(terms, "term.labels")
  special <- grep("^(survival::)?(cluster|tt|pspline|ridge|frailty[.a-z]*)\\(", names(frame))
  if (length(special)) {
    abort(names(frame)[special[1]], " is not supported. Clusters go in the design.")
  }
  if (family$family != "cox" || !any(is_strata(names(frame)))) {
    return(terms)
  }
  inside <- colSums(attr(terms, "factors")[is_strata(names(frame)), , drop = FALSE]) > 0
  if (any(attr(terms, "order")[inside] > 1)) {
    abort("strata() cannot be in an interaction. Write x:g + strata(g).")
  }
  stats::terms(stats::reformulate(c("1", labels[!inside]), env = environment(terms)))
}
