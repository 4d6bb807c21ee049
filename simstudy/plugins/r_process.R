# The R side of r_process.py. It loads users' files and calls their functions, one request at a
# time, until its input closes. Nothing is put in the global environment, which is the user's.
local(envir = new.env(parent = baseenv()), {
  loaded <- new.env()

  # Connections are opened afresh each time, since a user's code may close them all.
  serve <- function(path) {
    while (length(through(file("stdin", "r"), readLines, 1))) {
      request <- through(file(path, "rb", raw = TRUE), unserialize)
      reply <- serialize(answer(request), NULL, xdr = FALSE, version = 2)
      through(file(path, "r+b", raw = TRUE), writeBin, object = reply)
      while (sink.number()) sink()
      cat(sprintf("\001simstudy has replied\001%d\n", length(reply)))
      flush(stdout())
    }
  }

  through <- function(connection, act, ...) {
    on.exit(close(connection))
    act(connection, ...)
  }

  answer <- function(request) {
    warned <- character()
    note <- function(condition) {
      warned <<- union(warned, conditionMessage(condition))
      tryInvokeRestart("muffleWarning")
    }
    act <- switch(request$action, describe = describe, fit = fit, draw = draw)
    reply <- tryCatch(
      list(value = plain(withCallingHandlers(act(request), warning = note))),
      error = function(condition) list(error = plain(conditionMessage(condition)))
    )
    c(reply, list(warnings = plain(warned)))
  }

  # Keep only what Python reads: lists, names, dimensions, numbers and text.
  plain <- function(x) {
    if (is.null(x)) return(NULL)
    if (is.data.frame(x) || isS4(x)) x <- as.matrix(x)
    if (is.list(x)) return(lapply(x, plain))
    if (!is.numeric(x) && !is.logical(x)) {
      return(enc2utf8(if (is.atomic(x)) as.character(x) else class(x)[1]))
    }
    attributes(x) <- list(dim = dim(x))
    x
  }

  # Loading ----------------------------------------------------------------------------------------

  # R on Windows saved scripts in a code page until version 4.2.
  lines_of <- function(file) {
    if (all(readBin(file, "raw", 2) >= as.raw(0xfe)) && file.size(file) > 2) {
      stop("The file is in UTF-16. Save it as UTF-8.", call. = FALSE)
    }
    lines <- readLines(file, warn = FALSE, encoding = "UTF-8")
    if (!all(validUTF8(lines))) lines <- iconv(lines, "CP1252", "UTF-8", "?")
    sub("^\ufeff", "", lines)
  }

  # Run a file in an environment of its own, and note each file that it sources.
  run_file <- function(path) {
    sources <- character()
    run <- function(file, where) {
      sources <<- union(sources, normalizePath(file, "/", mustWork = TRUE))
      code <- parse(text = lines_of(file), srcfile = basename(file), encoding = "UTF-8")
      eval(code, where)
    }
    home <- new.env(parent = new.env(parent = globalenv()))
    assign("source", envir = parent.env(home), function(file, local = FALSE, ...) {
      beside <- file.path(dirname(path), file)
      if (isTRUE(local)) local <- parent.frame()
      if (!is.environment(local)) local <- home
      value <- run(if (file.exists(beside)) beside else file, local)
      invisible(list(value = value, visible = FALSE))
    })
    # What a file draws as it loads must be the same in every worker.
    set.seed(1, "Mersenne-Twister", "Inversion", "Rejection")
    last <- run(path, home)
    list(home = home, last = last, sources = sources)
  }

  # Return the name of the file's function that takes `rows` or `curves`, or "" for a bare one.
  pick_function <- function(file, request) {
    functions <- Filter(is.function, as.list(file$home, sorted = TRUE))
    if (!is.null(request$name)) {
      if (!request$name %in% names(functions)) stop("it has no function ", request$name, ".")
      return(request$name)
    }
    if (is.function(file$last) && !any(vapply(functions, identical, NA, file$last))) return("")
    first <- vapply(functions, function(f) c(names(formals(f)), "")[1], "")
    suited <- names(functions)[first == request$inputs[[1]]]
    stem <- sub("[.][Rr]$", "", basename(request$file))
    for (found in list(intersect(stem, names(functions)), suited, names(functions))) {
      if (length(found) == 1) return(found)
    }
    if (length(suited)) {
      stop("it defines ", paste(suited, collapse = " and "), ". Pick one, as in ",
           basename(request$file), ":", suited[1], ".")
    }
    stop("it defines no function(", paste(request$inputs, collapse = ", "), ").")
  }

  # A parameter is a further argument whose default is absent, or is plain numbers or text.
  parameters_of <- function(f, inputs) {
    arguments <- formals(f)
    further <- arguments[-seq_len(inputs)]
    further <- further[names(further) != "..."]
    is_required <- vapply(further, identical, NA, quote(expr = ))
    is_fixed <- function(default) !any(all.names(default) %in% names(arguments))
    value_of <- function(default) tryCatch(eval(default, environment(f)), error = identity)
    defaults <- lapply(Filter(is_fixed, further[!is_required]), value_of)
    is_plain <- function(x) is.null(x) || (is.atomic(x) && !is.object(x) && all(!is.na(x)))
    list(required = names(further)[is_required], defaults = Filter(is_plain, defaults))
  }

  load_function <- function(request) {
    setwd(request$folder)
    file <- run_file(request$file)
    name <- pick_function(file, request)
    f <- if (nzchar(name)) file$home[[name]] else file$last
    if (length(formals(f)) < length(request$inputs)) {
      stop("its function must begin function(", paste(request$inputs, collapse = ", "), ").")
    }
    parameters <- parameters_of(f, length(request$inputs))
    list2env(c(list(f = f, name = name, sources = file$sources), parameters))
  }

  describe <- function(request) {
    loaded[[request$key]] <- load_function(request)
    mget(c("name", "sources", "required", "defaults"), loaded[[request$key]])
  }

  # Calling ----------------------------------------------------------------------------------------

  call_function <- function(request, ...) {
    if (is.null(loaded[[request$key]])) describe(request)
    own <- loaded[[request$key]]
    given <- Map(function(value, default) {
      if (length(value) == length(default)) attributes(value) <- attributes(default)
      value
    }, request$parameters, own$defaults[names(request$parameters)])
    # 10403 stands for R's default generators, and 624 for the start of their state.
    assign(".Random.seed", c(10403L, 624L, request$seed), globalenv())
    do.call(function(..., .f = own$f) .f(...), c(list(...), given))
  }

  # Return the elements that are wanted from the list that a user's function returned.
  elements <- function(result, required, optional) {
    if (!is.list(result) || !all(required %in% names(result))) {
      stop("the function must return list(", paste(required, "= ...", collapse = ", "), ").")
    }
    unclass(result)[intersect(c(required, optional), names(result))]
  }

  fit <- function(request) {
    elements(call_function(request, request$rows), c("coefficients", "covariance"), "df")
  }

  draw <- function(request) {
    result <- call_function(request, with_helpers(request$curves), request$n)
    check_generator(request)
    required <- c("available", "arm", "outcome")
    optional <- c("probability", "covariates", "missing", "marginals", "true_effects")
    trial <- elements(result, required, optional)
    for (name in setdiff(names(result), names(trial))) {
      stop("its list has an element `", name, "`. The choices are ",
           paste(c(required, optional), collapse = ", "), ".")
    }
    trial$covariates <- as.list(trial$covariates)
    c(trial, list(moderators = colnames(trial[["true_effects"]])[-1]))
  }

  # Two streams that end in the same state were both replaced on the way.
  check_generator <- function(request) {
    own <- loaded[[request$key]]
    end <- globalenv()$.Random.seed[-(1:2)]
    if (identical(end, own$end) && !identical(request$seed, own$start)) {
      stop("it sets its own seed, so its trials would repeat one another. Remove set.seed().")
    }
    own$start <- request$seed
    own$end <- end
  }

  with_helpers <- function(curves) {
    curves$randomize <- function(available) {
      uniform <- stats::runif(length(available))
      arm <- below <- 0L
      for (k in seq_len(curves$arms)) {
        below <- below + curves$randomization[, k]
        arm <- arm + (uniform >= below[col(available)])
      }
      arm * (available != 0)
    }
    curves$success_under <- function(arm) {
      array(curves$success[cbind(c(col(arm)), c(arm) + 1)], dim(arm))
    }
    curves
  }

  serve(commandArgs(trailingOnly = TRUE))
})
