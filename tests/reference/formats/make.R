# Writes tests/reference/formats/from_r/ with R and haven. Run it from the project's root.
# Every file holds the trial of fits/eight_people.csv, so all must give its fit.
library(haven)
trial <- read.csv("tests/reference/fits/eight_people.csv")
dir.create("tests/reference/formats/from_r", showWarnings = FALSE)
setwd("tests/reference/formats/from_r")
rows <- nrow(trial)
dates <- as.Date("2024-03-05") + trial$day
# 19:30 in New York is 00:30 in UTC, and 23:30 once the clocks go forward on 10 March.
evenings <- as.POSIXct(paste(dates, "19:30"), tz = "America/New_York")
mornings <- as.POSIXct(paste(dates, "09:00"), tz = "UTC")

# Columns and objects that a fit does not use.
odd <- tibble::as_tibble(trial)
odd$id <- as.character(as.integer(factor(trial$id)))
odd$age <- sort(trial$age)[rank(trial$age, ties.method = "first")]
odd$row <- 1:rows
odd$list <- lapply(1:rows, function(i) if (i %% 2) list(a = i) else NULL)
odd$raw <- as.raw(1:rows %% 256)
odd$complex <- complex(real = 1:rows, imaginary = 1)
odd$nested <- data.frame(a = 1:rows, b = I(as.list(1:rows)))
odd$cube <- array(0, c(rows, 2, 2))
odd$wait <- as.difftime(trial$day, units = "mins")
odd$clock <- hms::hms(60 * trial$day)
odd$never <- as.POSIXct(rep(c(Inf, NA, 1e18), length.out = rows), origin = "1970-01-01")
odd$text <- rep(c("", NA, "a b?\\\n\"é"), length.out = rows)
odd$digits <- as.character(c(NA, 2:rows))
saveRDS(odd, "odd_columns.rds")
saveRDS(odd, "ascii.rds", ascii = TRUE)
saveRDS(odd, "version_2.rds", version = 2, compress = "bzip2")
saveRDS(list(seed = 1, mrt = trial), "list.rds", compress = "xz")
writeBin(memCompress(serialize(trial, NULL, xdr = FALSE), "xz"), "native.rds")
workspace <- new.env(parent = baseenv())
workspace$mrt <- trial
workspace$model <- glm(y ~ day + age, binomial, trial)
workspace$compiled <- compiler::cmpfun(function(x, ...) for (i in x) if (i > 1) stop("i") else i)
workspace$environments <- list(as.environment("package:stats"), .BaseNamespaceEnv, emptyenv())
workspace$s4 <- getClass("numeric")
workspace$pointer <- new("externalptr")
workspace$long <- reformulate(paste0("x", 1:600))
workspace$huge <- 1:2e9
workspace$primitive <- sum
for (i in 1:1100) workspace[[paste0("v", i)]] <- i
suppressWarnings(save(list = ls(workspace), envir = workspace, file = "workspace.RData"))

# What a file declares.
idle <- trial$available == 0
declared <- transform(trial, day = dates)
declared$arm <- labelled(trial$arm, c(silent = 0, tip = 1, nudge = 2))
declared$y <- labelled(2 - trial$y, c(Yes = 1, No = 2))
declared$age <- labelled(ifelse(idle, tagged_na("r"), trial$age), c(refused = tagged_na("r")))
write_dta(declared, "tagged.dta")
saveRDS(declared, "tagged.rds")
declared$age <- labelled_spss(
  ifelse(idle, rep(c(-9, 997), length.out = rows), trial$age), c(refused = -9),
  na_values = -9, na_range = c(990, Inf)
)
saveRDS(declared, "missing_range.rds")
write_sav(declared, "missing_range.zsav", compress = "zsav")
write_xpt(transform(trial, day = dates), "dates.xpt")
write_xpt(transform(trial, day = mornings), "times.xpt")
write_sas(transform(trial, day = mornings), "times.sas7bdat")
write_sav(transform(trial, day = mornings), "times.sav")
write_dta(transform(trial, day = mornings), "times.dta")
saveRDS(transform(trial, day = evenings), "new_york.rds")

# Text.
noted <- transform(trial, note = rep(c('said "hi", left', NA, "a; b"), length.out = rows))
write.table(noted, "table.txt")
write.table(noted, "table_empty_na.txt", na = "", row.names = FALSE)
write.table(noted, "table_commas.txt", sep = ",")
write.table(noted, "table_tabs.txt", sep = "\t", dec = ",", na = "")
write.table(trial, "table_unquoted.txt", dec = ",", quote = FALSE, row.names = FALSE)
write.table(transform(trial, day = mornings), "table_times.txt")
write.csv2(noted, "csv2.csv")
writeLines(capture.output(print(trial, max = 1e6)), "printed.txt")
