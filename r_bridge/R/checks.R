# Checks on the names and levels that a formula or a subset uses.

no_variable <- function(name, data, more = "") {
  nearest <- names(data)[which.min(utils::adist(name, names(data), ignore.case = TRUE))]
  abort("The design has no variable '", name, "'. Did you mean '", nearest, "'?", more)
}

# The workspace may give constants, such as knots. A variable there need not be in the rows' order.
check_variables <- function(formula, data) {
  for (variable in as.list(attr(stats::terms(formula, data = data), "variables"))[-1]) {
    outside <- setdiff(all.vars(variable), names(data))
    lapply(outside, check_outsider, formula, data, length(outside) == length(all.vars(variable)))
  }
}

# `alone` says that its term has none of the data's own variables.
check_outsider <- function(name, formula, data, alone) {
  value <- get0(name, environment(formula))
  if (is.null(value)) no_variable(name, data)
  whole <- !is.function(value) & NROW(value) == nrow(data) & !is_constant(formula, name)
  if (any(whole, alone, name %in% attr(formula, "design.variables"))) {
    advice <- " A variable from the workspace must first be added to the data, as by update()."
    no_variable(name, data, if (!is.function(value)) advice)
  }
}

# A fit remembers its constants, so that three knots may serve a prediction for three rows.
is_constant <- function(formula, name) {
  inherits(formula, "terms") && !name %in% attr(formula, "design.variables")
}

# Python makes the checks from here on, which are in its folder _variables.
warn_of_variants <- function(name, levels) {
  call_python("variants", list(name = name, levels = paste0(levels)))
}

check_threshold <- function(code, design) {
  weights <- pack(sampling_weights(design))
  call_python("threshold", list(text = sub("^~", "", deparse1(code)), weights = weights))
}

# Entry, time and event, on the rows of the domain.
check_times <- function(y, domain) call_python("times", list(y = pack(y[domain, , drop = FALSE])))

# Warns where code tests a variable against text that is none of its levels.
check_levels <- function(code, data) {
  if (!is.call(code)) {
    return(invisible())
  }
  parts <- as.list(unclass(code))[-1]
  if (deparse1(code[[1]]) %in% c("==", "!=", "%in%")) {
    name <- intersect(vapply(parts, deparse1, ""), names(data))[1]
    x <- if (!is.na(name)) data[[name]]
    if (is.factor(x) || is.character(x)) check_text(levels(as.factor(x)), parts)
  }
  lapply(Filter(is.call, parts), check_levels, data)
}

check_text <- function(levels, sides) {
  lists <- Filter(function(side) is.call(side) && identical(side[[1]], quote(c)), sides)
  wanted <- unlist(Filter(is.character, c(sides, do.call(c, lapply(lists, as.list)))))
  call_python("unmatched", list(levels = paste0(levels), choices = paste0(wanted)))
}
