# Writes the R files that tests/readers/test_exports.py reads. Run it from the project's root.
trial <- read.csv("tests/reference/fits/eight_people.csv")
setwd("tests/reference/exports")

setClass("Study", representation(title = "character", waves = "list"))
saveRDS(new("Study", title = "pilot", waves = list(first = trial)), "s4_slot.rds")
setClass("Trial", contains = "data.frame")
saveRDS(new("Trial", trial), "s4_frame.rds")
study <- structure(list(data = list(trial), model = lm(y ~ day, trial)), class = "study")
study$model$terms <- study$model$model <- NULL
save(study, file = "s3_list.RData")
saveRDS(split(trial, trial$id), "split.rds")

# Each column of times is 23:30 on the clock of its zone, in winter, in summer and missing.
zones <- c("PST8", "UTC+3", "<+0530>-5:30", "CET-1CEST,M3.5.0,M10.5.0/3", "AAA5BBB", "Nowhere")
declared <- data.frame(row = 1:3)
for (zone in zones) {
  declared[[zone]] <- as.POSIXct(c("2024-01-15 23:30", "2024-03-31 23:30", NA), tz = zone)
}
declared$named <- declared$matrix <- factor(c("b", "a", "c"))
contrasts(declared$named) <- "contr.helmert"
contrasts(declared$matrix, 1) <- cbind(trend = c(-1L, 0L, 2L))
saveRDS(declared, "declared.rds")
