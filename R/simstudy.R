# simstudy from R: source this file. It needs jsonlite, and the simstudy command. If that is not
# on R's PATH, name it with options(simstudy.program = ".venv/bin/simstudy").

# These three take config keys. A vector or a matrix is one value, and list(...) is a sweep.
simstudy_size <- function(...) .simstudy("size", .simstudy_keys(list(...)))
simstudy_stress <- function(...) .simstudy("stress", .simstudy_keys(list(...)))
simstudy_run <- function(...) .simstudy("run", .simstudy_keys(list(...)))

# `data` is a data frame or a file's name. The rest are fit's flags, with _ in place of -.
simstudy_fit <- function(data, ...) {
  if (is.data.frame(data)) {
    file <- tempfile("data", fileext = ".rds")
    on.exit(unlink(file))
    saveRDS(as.data.frame(data), file)
    data <- file
  }
  .simstudy("fit", c(path.expand(data), .simstudy_flags(list(...))))
}

.simstudy <- function(command, words) {
  program <- Sys.which(path.expand(getOption("simstudy.program", "simstudy")))
  if (!nzchar(program)) {
    stop("simstudy was not found. Set options(simstudy.program = ...) to its path.", call. = FALSE)
  }
  out <- tempfile()
  err <- tempfile()
  on.exit(unlink(c(out, err)))
  if (!nzchar(Sys.getenv("PYTHONIOENCODING"))) {
    Sys.setenv(PYTHONIOENCODING = "utf-8")
    on.exit(Sys.unsetenv("PYTHONIOENCODING"), add = TRUE)
  }
  words <- shQuote(c(command, words, "--json"))
  status <- suppressWarnings(system2(program, words, out, err, env = .simstudy_environment()))
  said <- readLines(err, warn = FALSE, encoding = "UTF-8")
  if (status != 0) {
    why <- grep("^(Error|Failed|Invalid): ", said, value = TRUE)
    if (!length(why)) why <- c(paste("simstudy ended with status", status), tail(said, 5))
    stop(paste(sub("^Error: ", "", why), collapse = "\n"), call. = FALSE)
  }
  result <- jsonlite::read_json(out, simplifyVector = TRUE)
  warned <- sub("^Warning: ", "", grep("^(Warning|Invalid): ", said, value = TRUE))
  for (text in unique(c(unlist(result$warnings), warned))) warning(text, call. = FALSE)
  result
}

# On Linux, R puts the system's libraries first, and another Python would then load the wrong ones.
.simstudy_environment <- function() {
  folders <- strsplit(Sys.getenv("LD_LIBRARY_PATH"), ":")[[1]]
  own <- grep("^(/usr|/usr/local)?/lib(64)?(/[^/]+-linux-gnu)?/?$", folders, invert = TRUE)
  if (length(own) == length(folders)) return(character())
  paste0("LD_LIBRARY_PATH=", shQuote(paste(folders[own], collapse = ":")))
}

.simstudy_keys <- function(given) {
  unlist(Map(function(key, value) {
    is_swept <- (is.list(value) && !is.data.frame(value)) || key == "model"
    swept <- if (is_swept) as.list(value) else list(value)
    paste0(key, "=", paste(vapply(swept, .simstudy_text, ""), collapse = ","))
  }, .simstudy_names(given), given), use.names = FALSE)
}

.simstudy_flags <- function(given) {
  unlist(Map(function(flag, value) {
    if (is.null(value) || isFALSE(value)) return(NULL)
    if (isTRUE(value)) return(flag)
    is_listed <- is.atomic(value) && !is.matrix(value)
    text <- vapply(if (is_listed) as.list(value) else list(value), .simstudy_text, "")
    if (is_listed && !is.null(names(value))) text <- paste0(names(value), "=", text)
    paste0(flag, "=", paste(text, collapse = ","))
  }, paste0("--", chartr("_.", "--", .simstudy_names(given))), given), use.names = FALSE)
}

.simstudy_names <- function(given) {
  if (length(given) && (is.null(names(given)) || !all(nzchar(names(given))))) {
    stop("Name each argument, as in design.aspn = 0.2.", call. = FALSE)
  }
  as.character(names(given))
}

.simstudy_text <- function(value) {
  listed <- function(items) paste0("[", paste(items, collapse = ","), "]")
  if (is.null(value)) return("null")
  if (inherits(value, "formula")) {
    if (length(value) == 3) stop("Give a formula with no left side, as in ~ time.", call. = FALSE)
    return(deparse1(value[[2]]))
  }
  if (is.matrix(value) || is.data.frame(value)) {
    rows <- apply(as.matrix(value), 1, function(row) listed(vapply(row, .simstudy_text, "")))
    return(listed(rows))
  }
  if (length(value) != 1) return(listed(vapply(value, .simstudy_text, "")))
  if (is.logical(value)) return(tolower(value))
  if (is.numeric(value)) sprintf("%.15g", value) else as.character(value)
}
