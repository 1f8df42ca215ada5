# A model's family, and its response as numbers.

# These are no GLM, so R has no family object for them.
other_links <- c(ordinal = "logit", multinomial = "logit", negative_binomial = "log", cox = "log")

as_family <- function(family) {
  if (is.character(family) && isTRUE(family %in% names(other_links))) {
    return(list(family = family, link = other_links[[family]]))
  }
  if (is.character(family)) family <- get0(family, mode = "function", envir = asNamespace("stats"))
  if (is.function(family)) family <- family()
  if (!inherits(family, "family")) abort("family must be a family, such as quasibinomial().")
  if (startsWith(family$family, "Negative Binomial")) {
    abort("Give family = \"negative_binomial\", which estimates theta.")
  }
  family
}

response_of <- function(frame, used, family, declared) {
  y <- frame[[1]]
  name <- names(frame)[1]
  if (family$family == "cox" || inherits(y, "Surv")) {
    return(survival_response(frame, used, family))
  }
  if (family$family %in% c("ordinal", "multinomial")) {
    return(level_response(y, name, used, family, declared))
  }
  glm_response(y, name, used, family$family %in% c("binomial", "quasibinomial"))
}

glm_response <- function(y, name, used, binary) {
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

level_response <- function(y, name, used, family, declared) {
  if (NCOL(y) > 1) abort("The response of this model must be one variable.")
  if (is.character(y) && family$family == "ordinal") {
    abort("The response ", name, " is text, which has no order. Make it a factor(levels =).")
  }
  if (family$family == "ordinal" && !grepl("levels", name)) warn_if_alphabetical(y, name)
  y <- as_levels(y[used], name)
  empty <- setdiff(declared, levels(y))
  if (length(empty)) {
    warn_each(paste0(
      "No row of the fit has ", name, " = ", toString(empty),
      ", so the model leaves that level out."
    ))
  }
  note <- if (family$family == "ordinal") {
    paste0("The levels of ", name, " are, in order: ", paste(levels(y), collapse = " < "), ".")
  } else {
    paste0("Each level of ", name, " is set against '", levels(y)[1], "'.")
  }
  list(y = as.integer(y) - 1, levels = levels(y), note = note)
}

warn_if_alphabetical <- function(y, name) {
  words <- levels(y)
  if (length(words) && !is.ordered(y) && !is.unsorted(words) && all(grepl("^[[:alpha:]]", words))) {
    warn_each(paste0(
      "The levels of ", name, " are only in the alphabet's order: ", paste(words, collapse = " < "),
      ". Give their order with ordered(", name, ", levels = c(...)), the lowest first."
    ))
  }
}

is_strata <- function(labels) grepl("^(survival::)?strata\\(", labels)

survival_response <- function(frame, used, family) {
  y <- frame[[1]]
  if (family$family != "cox") abort("Surv() belongs to a Cox model. Use svytrim_coxph().")
  if (!inherits(y, "Surv") || !attr(y, "type") %in% c("right", "counting")) {
    abort("A Cox model's response is Surv(time, event), or Surv(entry, time, event).")
  }
  y <- unclass(y)[used, , drop = FALSE]
  if (ncol(y) == 2) y <- cbind(-1e100, y) # at risk from before any time
  strata <- lapply(frame[is_strata(names(frame))], function(x) as.integer(x)[used])
  key <- do.call(paste, c(list(character(nrow(y))), strata))
  list(y = cbind(y, match(key, key)), note = paste0("The rows have ", sum(y[, 3]), " events."))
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
