# simstudy from R. This file is the whole package, so it can also be sourced. It needs jsonlite, and
# the simstudy command. If that is not on R's PATH, name it with options(simstudy.program = ...).

# These take config keys. A vector or a matrix is one value, and list(...) is a sweep.
simstudy_stress <- function(...) .simstudy("stress", .simstudy_keys(...))
simstudy_run <- function(...) .simstudy("run", .simstudy_keys(...))
simstudy_check <- function(...) .simstudy("check", .simstudy_keys(...))

simstudy_size <- function(..., write_design = NULL) {
  .simstudy("size", c(.simstudy_keys(...), list(write_design = .simstudy_data(write_design))))
}

simstudy_draw <- function(..., replicate = 0) {
  .simstudy("draw", c(.simstudy_keys(...), list(replicate = .simstudy_data(replicate))))$data
}

simstudy_load <- function(folder) .simstudy("load", list(folder = .simstudy_data(folder)), "run")

simstudy_replay <- function(run, setting_id, replicate = 0) {
  folder <- if (is.list(run)) run$folder else run
  given <- list(folder = folder, setting_id = setting_id, replicate = replicate)
  .simstudy("replay", lapply(given, .simstudy_data))
}

# `data` is a data frame or a file's name. The rest are fit's flags, with _ in place of -.
simstudy_fit <- function(data, ...) {
  if (is.data.frame(data)) {
    file <- tempfile("data", fileext = ".rds")
    on.exit(unlink(file))
    saveRDS(as.data.frame(data), file)
    data <- file
  }
  given <- .simstudy_arguments(...)
  options <- Map(function(name, value) {
    is_by_arm <- name %in% c("probability", "numerator") && any(nzchar(names(value)))
    if (is_by_arm && (!all(nzchar(names(value))) || anyDuplicated(names(value)))) {
      .simstudy_stop("Give each value of ", name, " its own arm's name, or give none a name.")
    }
    is_by_test <- name == "contrast" && !is.null(names(value)) && !is.numeric(value)
    if (!is_by_arm && (!is_by_test || is.data.frame(value))) return(.simstudy_data(value, name))
    list(names = .simstudy_utf8(names(value)), values = .simstudy_data(as.list(value), name))
  }, names(given), given)
  .simstudy("fit", c(list(data = .simstudy_data(path.expand(data))), options))
}

# R's values as data -------------------------------------------------------------------------------

.simstudy_stop <- function(...) stop(..., call. = FALSE)

# Collect named arguments. A function that was given by its name keeps that name.
.simstudy_arguments <- function(...) {
  given <- list(...)
  if (length(given) && (is.null(names(given)) || !all(nzchar(names(given))))) {
    .simstudy_stop("Name each argument, as in design.aspn = 0.2.")
  }
  named <- function(value, code, name) {
    if (is.function(value)) {
      if (!nzchar(name)) name <- if (is.name(code)) as.character(code) else "mine"
      return(list2env(list(f = value, name = name), parent = emptyenv()))
    }
    if (!identical(class(value), "list") || !length(value)) return(value)
    parts <- if (is.call(code) && length(code) == length(value) + 1) as.list(code)[-1] else NA
    value[] <- Map(named, value, parts, if (is.null(names(value))) "" else names(value))
    value
  }
  Map(named, given, as.list(substitute(list(...)))[-1], rep("", length(given)))
}

# Give each key the list of values that it is swept over.
.simstudy_keys <- function(...) {
  given <- .simstudy_arguments(...)
  sections <- c("design", "truth", "working", "analysis", "method", "stress", "cost")
  for (section in intersect(sections, names(given))) {
    keys <- as.list(given[[section]])
    is_files <- section == "design" && all(vapply(keys, is.character, NA))
    if (!is.null(names(keys)) && !is_files && !is.environment(given[[section]])) {
      given[[section]] <- NULL
      given[paste0(section, ".", names(keys))] <- keys
    }
  }
  arms <- given[["design.names"]]
  for (key in c("design.ate", "design.effect")) if (is.null(arms)) arms <- names(given[[key]])
  Map(function(key, value) {
    is_list <- is.list(value) && !is.data.frame(value)
    is_one <- key == "analysis.methods" && is_list && any(vapply(value, is.environment, NA))
    is_swept <- (is_list && !is_one) || (key %in% c("model", "policy") && is.character(value))
    swept <- if (is_swept) as.list(value) else list(value)
    .simstudy_data(lapply(swept, .simstudy_by_arm, key, arms), key)
  }, names(given), given)
}

# Keys go by position. So put values that are named after the arms in the arms' order.
.simstudy_by_arm <- function(value, key, arms) {
  labels <- if (length(dim(value)) == 2) colnames(value) else names(value)
  if (is.null(labels) || !grepl("[.](ate|effect|randomization|contrast)$", key)) return(value)
  if (is.character(arms) && all(arms %in% labels) && !anyDuplicated(labels)) {
    places <- c(which(!labels %in% arms), match(arms, labels))
  } else {
    places <- order(!tolower(labels) %in% c("none", "no treatment", "control"))
  }
  if (length(dim(value)) == 2) value[, places, drop = FALSE] else value[places]
}

# Reduce a value to lists, numbers and text, which is what Python reads.
.simstudy_data <- function(value, key = "An argument") {
  if (is.null(value)) return(NULL)
  if (is.environment(value) && is.function(value$f)) {
    return(list(name = .simstudy_utf8(value$name), code = .simstudy_file_text(value$f, value$name)))
  }
  if (inherits(value, "formula")) {
    if (length(value) == 3) .simstudy_stop("Give a formula with no left side, as in ~ time.")
    is_terms <- is.call(value[[2]]) || grepl("moderators|controls", key)
    value <- deparse1(value[[2]], backtick = is_terms, control = c("keepInteger", "digits17"))
  }
  if (is.data.frame(value)) value <- as.matrix(value)
  if (is.list(value)) return(lapply(unname(value), .simstudy_data, key))
  if (!is.atomic(value)) .simstudy_stop(key, " cannot be of class ", class(value)[1], ".")
  if (anyNA(value)) .simstudy_stop(key, " has a missing value. Fill it in, or leave it out.")
  is_text <- !is.numeric(value) && !is.logical(value)
  items <- if (is_text) .simstudy_utf8(as.character(value)) else as.vector(unclass(value))
  structure(items, dim = if (length(dim(value)) > 1) unname(dim(value)))
}

# In the C locale R does not know that a script's text is UTF-8, and would spell out its bytes.
.simstudy_utf8 <- function(text) {
  is_unmarked <- Encoding(text) == "unknown" & validUTF8(text)
  text[!is_unmarked] <- enc2utf8(text[!is_unmarked])
  text
}

# A function as a file -----------------------------------------------------------------------------

# Write out a function with all that it uses. Another session gives the same text, and so the ids.
.simstudy_file_text <- function(f, name) {
  packages <- character()
  as_code <- function(x) {
    control <- c("keepInteger", "keepNA", "niceNames", "showAttributes", "digits17")
    deparse(x, 100, backtick = TRUE, control = control)
  }

  # `outer` says where each variable that the surrounding code defines has come from.
  with_variables <- function(code, home, outer) {
    used <- .simstudy_variables(code, home)
    used <- used[vapply(names(used), function(x) {
      !identical(used[[x]], if (is.null(outer[[x]])) baseenv() else outer[[x]])
    }, NA)]
    outer[names(used)] <- used
    lines <- unlist(Map(function(variable, place) {
      lines <- definition(variable, place, outer)
      c(paste(as_code(as.name(variable)), "<-", lines[1]), lines[-1])
    }, names(used), used), use.names = FALSE)
    if (length(lines)) c("local({", lines, as_code(code), "})") else as_code(code)
  }

  definition <- function(variable, place, outer) {
    label <- environmentName(place)
    package <- sub("^(package|imports):", "", label)
    if (!package %in% loadedNamespaces()) return(value_code(get(variable, place), variable, outer))
    if (!startsWith(label, "package:")) {
      return(as_code(bquote(base::get(.(variable), asNamespace(.(package))))))
    }
    packages <<- union(packages, package)
    as_code(call("::", as.name(package), as.name(variable)))
  }

  value_code <- function(x, variable, outer) {
    if (is.function(x) && !is.primitive(x) && !isS4(x)) {
      code <- call("function", formals(x), body(x))
      if (!isNamespace(environment(x))) return(with_variables(code, environment(x), outer))
      package <- unname(getNamespaceName(environment(x)))
      return(as_code(bquote(base::evalq(.(code), asNamespace(.(package))))))
    }
    if (inherits(x, "formula")) return(with_variables(as.call(as.list(x)), environment(x), outer))
    if (is.language(x)) return(as_code(call("quote", x)))
    copy <- tryCatch(eval(str2expression(as_code(x)), baseenv()), error = identity)
    if (identical(copy, x)) return(as_code(x))
    if (identical(class(x), "list")) {
      items <- lapply(x, function(item) str2expression(value_code(item, variable, outer))[[1]])
      return(as_code(as.call(c(quote(base::list), items))))
    }
    .simstudy_stop(
      name, " uses `", variable, "`, which holds a ", class(x)[1], " and so cannot go with it to ",
      "another process. Make it inside the function, or take from it the numbers that are needed."
    )
  }

  lines <- value_code(f, name, list())
  attached <- sprintf("suppressMessages(library(%s))", sort(packages, method = "radix"))
  paste0(.simstudy_utf8(c(attached, lines)), "\n", collapse = "")
}

# Return, by name, the environment of each variable that the code takes from outside itself.
.simstudy_variables <- function(code, home) {
  found <- list()
  note <- function(name, mode) {
    place <- home
    while (!identical(place, emptyenv()) && !exists(name, place, mode = mode, inherits = FALSE)) {
      place <- parent.env(place)
    }
    if (identical(place, .BaseNamespaceEnv)) place <- baseenv()
    if (!identical(place, emptyenv()) && (mode == "any" || is.null(found[[name]]))) {
      found[[name]] <<- place
    }
  }

  # Follow the code in the order that it runs, and return the names that it has assigned by then.
  walk <- function(x, own, mode = "any") {
    if (is.name(x) && !grepl("^([.][.][.0-9].*)?$", x) && !as.character(x) %in% own) {
      note(as.character(x), mode)
    }
    if (!is.call(x)) return(own)
    parts <- as.list(x)[-1]
    head <- if (is.name(x[[1]])) as.character(x[[1]]) else ""
    own <- walk(x[[1]], own, "function")
    # The user's methods of a generic, and a function given by its name in quotes, are used too.
    visible <- ls(globalenv())
    quoted <- if (grepl("apply$|^(do.call|match.fun|Map)$", head)) Filter(is.character, parts)
    for (name in c(visible[startsWith(visible, paste0(head, "."))], unlist(quoted))) {
      if (nzchar(name)) note(name, "function")
    }
    switch(head,
      "::" = , ":::" = own,
      "$" = , "@" = walk(parts[[1]], own),
      "function" = {
        each(c(as.list(parts[[1]]), parts[2]), c(own, names(parts[[1]])))
        own
      },
      "<-" = , "=" = {
        own <- each(parts[2], own)
        if (is.call(parts[[1]])) walk(parts[[1]], own) else c(own, as.character(parts[[1]]))
      },
      "for" = each(parts[3], c(each(parts[2], own), as.character(parts[[1]]))),
      "if" = {
        own <- walk(parts[[1]], own)
        intersect(each(parts[2], own), each(parts[-(1:2)], own))
      },
      each(parts, own)
    )
  }
  each <- function(parts, own) {
    for (j in seq_along(parts)) {
      if (!identical(parts[[j]], quote(expr = ))) own <- walk(parts[[j]], own)
    }
    own
  }

  walk(code, character())
  found[sort(as.character(names(found)), method = "radix")]
}

# The simstudy command -----------------------------------------------------------------------------

.simstudy <- function(command, arguments, class = command) {
  folder <- tempfile("simstudy")
  dir.create(folder)
  on.exit(unlink(folder, recursive = TRUE))
  keys <- .simstudy_utf8(as.character(names(arguments)))
  request <- list(command = command, names = keys, values = unname(arguments))
  writeBin(serialize(request, NULL, xdr = FALSE, version = 2), file.path(folder, "request"))
  said <- .simstudy_call(folder)
  path <- file.path(folder, "reply")
  reply <- if (file.exists(path)) unserialize(readBin(path, "raw", file.size(path)))
  if (is.null(reply) || !is.null(reply$error)) {
    why <- c(grep("^(Error|Failed|Invalid): ", said, value = TRUE), reply$error)
    if (!length(why)) why <- c("simstudy ended without an answer.", utils::tail(said, 5))
    .simstudy_stop(paste(sub("^Error: ", "", why), collapse = "\n"))
  }
  result <- jsonlite::parse_json(reply$json, simplifyVector = TRUE)
  result[names(reply$tables)] <- reply$tables
  warned <- sub("^Warning: ", "", grep("^(Warning|Invalid): ", said, value = TRUE))
  for (text in unique(c(unlist(result$warnings), warned))) warning(text, call. = FALSE)
  attributes(result) <- c(attributes(result), lapply(reply$attributes, unlist))
  structure(result, class = c(paste0("simstudy_", class), "simstudy_result", "list"))
}

# Run the command, show its progress and its notes, and return the lines that it printed.
.simstudy_call <- function(folder) {
  program <- Sys.which(path.expand(getOption("simstudy.program", "simstudy")))
  if (!nzchar(program)) {
    .simstudy_stop(
      "The simstudy command was not found. To install it, run `python3 make.py install` in a ",
      "clone of simstudy, with Python 3.11 or later. Then give its path, as in\n",
      '  options(simstudy.program = "CLONE/.venv/bin/simstudy")\n',
      "or on Windows CLONE/.venv/Scripts/simstudy.exe."
    )
  }
  line <- paste(shQuote(program), "from-r", shQuote(folder), "2>&1")
  if (.Platform$OS.type == "windows") line <- paste0('"', line, '"')
  # Closing the pipe, as an interrupt does, ends the command.
  output <- .simstudy_with_environment(pipe(line, "r"))
  on.exit(close(output))
  said <- character()
  seconds <- 0
  while (length(line <- readLines(output, 1, warn = FALSE, encoding = "UTF-8"))) {
    if (grepl("\001progress ", line, fixed = TRUE, useBytes = TRUE)) {
      seconds <- seconds + 1
      progress <- sub(".*\001progress ", "", line)
      if (interactive()) message("\r", format(progress, width = 70), "\r", appendLF = FALSE)
      if (!interactive() && seconds %% 20 == 10) message(progress)
    } else if (grepl("^(Error|Failed|Invalid|Warning): ", line, useBytes = TRUE)) {
      said <- c(said, line)
    } else if (nzchar(line)) {
      message(line)
    }
  }
  if (interactive() && seconds) message(strrep(" ", 70), "\r", appendLF = FALSE)
  said
}

# Models and methods must run in this R, with its packages. And on Linux, R puts the system's
# libraries first, so that another Python would load the wrong ones.
.simstudy_with_environment <- function(code) {
  folders <- strsplit(Sys.getenv("LD_LIBRARY_PATH"), ":")[[1]]
  system <- grepl("^(/usr|/usr/local)?/lib(64)?(/[^/]+-linux-gnu)?/?$", folders)
  wanted <- list(
    PATH = paste(R.home("bin"), Sys.getenv("PATH"), sep = .Platform$path.sep),
    R_LIBS = paste(.libPaths(), collapse = .Platform$path.sep),
    PYTHONIOENCODING = "utf-8"
  )
  if (any(system)) wanted$LD_LIBRARY_PATH <- paste(folders[!system], collapse = ":")
  before <- Sys.getenv(names(wanted), NA)
  on.exit({
    Sys.unsetenv(names(before)[is.na(before)])
    do.call(Sys.setenv, as.list(before[!is.na(before)]))
  })
  do.call(Sys.setenv, wanted)
  code
}

# Results ------------------------------------------------------------------------------------------

print.simstudy_result <- function(x, ...) {
  lines <- strsplit(paste0(attr(x, "text"), "\n\n"), "\n")
  most <- if (inherits(x, "simstudy_fit")) 20 else 14
  whole <- unlist(lines[cumsum(lengths(lines)) <= most])
  shown <- if (length(whole)) whole else c(lines[[1]][1:12], "...", "")
  is_cut <- length(shown) < sum(lengths(lines))
  writeLines(if (is_cut) c(shown, "summary() shows the rest.") else utils::head(shown, -1))
  invisible(x)
}

summary.simstudy_result <- function(object, ...) {
  structure(paste(attr(object, "text"), collapse = "\n\n"), class = "simstudy_summary")
}

print.simstudy_summary <- function(x, ...) {
  writeLines(unclass(x))
  invisible(x)
}

as.data.frame.simstudy_result <- function(x, ...) {
  switch(class(x)[1],
    simstudy_size = if (is.null(x[["settings"]])) x$power_by_n else x$settings,
    simstudy_stress = x$assumptions,
    simstudy_run = x$summary,
    simstudy_fit = x$coefficients,
    simstudy_replay = x$data,
    data.frame(unclass(x))
  )
}

coef.simstudy_fit <- function(object, ...) {
  table <- object$coefficients
  stats::setNames(table$estimate, paste(table$arm, table$term, sep = ":"))
}

vcov.simstudy_fit <- function(object, ...) {
  labels <- names(coef.simstudy_fit(object))
  matrix(object$covariance, length(labels), dimnames = list(labels, labels))
}

confint.simstudy_fit <- function(object, parm, level = 1 - object$significance, ...) {
  tails <- (1 + c(-level, level)) / 2
  estimate <- coef.simstudy_fit(object)
  limits <- estimate + outer(object$coefficients$se, stats::qt(tails, attr(object, "df")))
  dimnames(limits) <- list(names(estimate), paste(signif(100 * tails, 4), "%"))
  if (missing(parm)) limits else limits[parm, , drop = FALSE]
}

tidy.simstudy_fit <- function(x, conf.int = FALSE, conf.level = 1 - x$significance,
                              exponentiate = FALSE, ...) {
  table <- x$coefficients
  scale <- if (exponentiate) exp else identity
  tidied <- data.frame(
    term = names(coef.simstudy_fit(x)), estimate = scale(table$estimate), std.error = table$se,
    statistic = table$estimate / table$se, p.value = table$p_value
  )
  if (conf.int) {
    tidied[c("conf.low", "conf.high")] <- scale(confint.simstudy_fit(x, level = conf.level))
  }
  tidied
}

plot.simstudy_size <- function(x, ...) {
  if (!is.null(table <- x[["settings"]])) {
    swept <- table[seq_len(match("n", names(table)) - 1)]
    y <- intersect(c("cost", "advised_n", "n"), names(table))[1]
    title <- if (y == "cost") "Cost" else "People to enrol"
    .simstudy_intervals(.simstudy_labels(swept), table[[y]], NA, NA, NULL, title, ...)
    return(invisible(x))
  }
  table <- x$power_by_n
  defaults <- list(type = "l", xlab = "People", ylab = "Power", ylim = 0:1)
  .simstudy_plot(table$n, table$power, defaults, ...)
  graphics::points(table$n, table$simulated_power, pch = 19)
  graphics::abline(h = x$target_power, v = x$advised_n, lty = 3)
  if (any(!is.na(table$simulated_power))) {
    graphics::legend("bottomright", c("Predicted", "Simulated"), lty = 1:0, pch = c(NA, 19))
  }
  invisible(x)
}

plot.simstudy_stress <- function(x, ...) {
  table <- x$assumptions
  labels <- paste(table$assumption, "=", signif(table$worst, 3))
  title <- "Power at the worst value"
  .simstudy_rates(labels, table$rejection_rate, table$mcse, x$simulated_power, title, ...)
  invisible(x)
}

plot.simstudy_run <- function(x, ...) {
  tests <- x$tests
  settings <- x$summary[match(tests$setting_id, x$summary$setting_id), ]
  varied <- Filter(function(column) length(unique(column)) > 1, tests[c("method", "test")])
  labels <- .simstudy_labels(c(settings[attr(x, "factors")], settings["n"], varied))
  .simstudy_rates(labels, tests$rejection_rate, tests$mcse, NULL, "Rejection rate", ...)
  invisible(x)
}

plot.simstudy_fit <- function(x, ...) {
  table <- x$coefficients
  title <- switch(x$outcome_type,
    continuous = "Mean difference", count = "Log ratio of means", "Log relative risk"
  )
  labels <- names(coef.simstudy_fit(x))
  .simstudy_intervals(labels, table$estimate, table$lower, table$upper, 0, title, ...)
  invisible(x)
}

plot.simstudy_replay <- function(x, ...) {
  rows <- x$data[x$data$available == 1, ]
  means <- tapply(rows$outcome, rows[c("time", "arm")], mean, na.rm = TRUE)
  times <- as.numeric(rownames(means))
  defaults <- list(type = "n", xlab = "Decision point", ylab = "Mean outcome")
  .simstudy_plot(range(times), range(means, na.rm = TRUE), defaults, ...)
  graphics::matlines(times, means, lty = 1, col = seq_len(ncol(means)))
  graphics::legend("topleft", paste("Arm", colnames(means)), lty = 1, col = seq_len(ncol(means)))
  invisible(x)
}

.simstudy_labels <- function(columns) {
  do.call(paste, c(unname(Map(paste, names(columns), "=", columns)), sep = ", "))
}

.simstudy_rates <- function(labels, rate, mcse, line, title, ...) {
  title <- paste0(title, ", with its 95% Monte Carlo interval")
  .simstudy_intervals(labels, rate, rate - 1.96 * mcse, rate + 1.96 * mcse, line, title, ...)
}

# Draw a row for each label, from the top down, with a point and its interval.
.simstudy_intervals <- function(labels, point, lower, upper, line, title, ...) {
  margins <- graphics::par("mai")
  margins[2] <- min(max(graphics::strwidth(labels, "inches")) + 0.4, 0.6 * graphics::par("fin")[1])
  before <- graphics::par(mai = margins)
  on.exit(graphics::par(before))
  rows <- rev(seq_along(labels))
  .simstudy_plot(point, rows, list(
    xlim = range(point, lower, upper, line, na.rm = TRUE), ylim = c(0.5, length(rows) + 0.5),
    xlab = title, ylab = "", yaxt = "n", pch = 19
  ), ...)
  graphics::segments(as.numeric(lower), rows, as.numeric(upper))
  graphics::axis(2, rows, labels, las = 1, tick = FALSE)
  graphics::abline(v = line, lty = 3)
}

.simstudy_plot <- function(x, y, defaults, ...) {
  do.call(graphics::plot.default, c(list(x, y), utils::modifyList(defaults, list(...))))
}
