# Makes up a table and formulas, and records the columns that R's model.matrix gives for each.
#     Rscript make.R [FOLDER] [HOW_MANY] [SEED]
library(splines)
# Sort text and name days as an English locale does, whatever this machine's is.
icuSetCollate(locale = "en_US")
invisible(Sys.setlocale("LC_TIME", "C"))
arguments <- commandArgs(trailingOnly = TRUE)
given <- function(i, otherwise) if (length(arguments) >= i) arguments[i] else otherwise
folder <- given(1, ".")
count <- as.integer(given(2, 600))
set.seed(as.integer(given(3, 1)))

rows <- 120
some <- function(values) sample(values, rows, replace = TRUE)
gappy <- function(values) replace(values, sample(rows, 12), NA)
write.csv(row.names = FALSE, file = file.path(folder, "table.csv"), data.frame(
  day = some(1:21), age = some(18:70), x = round(rnorm(rows), 2), k = some(0:2),
  mood = gappy(some(1:5)), inside = some(c(TRUE, FALSE)), awake = gappy(some(c(TRUE, FALSE))),
  place = some(c("home", "other", "work")), spot = gappy(some(c("in", "out"))),
  band = some(c("<25", "25-34", "25+", ">55", "École", "ecole", "Zoo")), grade = some(c("b", "d")),
  date = as.Date("2023-03-01") + some(0:60), start = as.Date("2023-02-20") + some(0:30)
))
table <- read.csv(file.path(folder, "table.csv"), encoding = "UTF-8")
table <- transform(table,
  grade = factor(grade, letters[1:4]), written = date, date = as.Date(date), start = as.Date(start)
)

# A grammar: each <name> is replaced by one of its rules. The first rules of each end the descent.
rules <- list(
  column = c("day", "age", "x", "k", "mood"),
  full = c("day", "age", "x"),
  constant = c("2", "3", "7", "10", "0.5", "1.5", "1e1", "4L", "pi"),
  number = c(
    "<column>", "<column>", "<number> <arithmetic> <number>", "<number> <arithmetic> <constant>",
    "<constant> <arithmetic> <number>", "-<number>", "(<number>)", "<column>^2", "-<column>**2",
    "2^-k^2", "(<condition>)", "<function>(<number>)", "round(<number>)", "round(<number>, 1)",
    "round(digits = -1, <number>)", "signif(<column> / 7, 2)", "log(abs(<number>) + 1, 3)",
    "pmin(<number>, <constant>)", "pmax(<number>, <number>, 2, na.rm = TRUE)",
    "ifelse(<condition>, <number>, <constant>)", "as.numeric(<condition>)",
    "<column> - <summary>(<full>)", "<column> / <summary>(mood, na.rm = T)",
    "as.integer(<number>)", "as.numeric(<factor>)", "findInterval(<number>, c(1, 3, 20))",
    "rank(<full>)", "ave(<full>, place)", "ave(x, k, inside)", "age / diff(range(<full>))",
    "as.numeric(as.character(factor(<column>)))", "day / length(day)", "x + max(k, age)",
    "scale(<column>)[, 1]", "as.vector(scale(<column>))", "poly(<full>, 3)[, 2]",
    "ave(<column>, place, FUN = <summary>)", "replace(<column>, <condition>, 0)",
    "as.numeric(<date> - <date>)", "as.numeric(difftime(<date>, start, units = 'weeks'))",
    "as.numeric(format(<date>, '%d'))", "as.integer(as.factor(grade))", "as.integer(factor(grade))"
  ),
  date = c(
    "date", "start", "as.Date(written)", "(start + 14)", "(date - k)", "pmax(date, start)",
    "(min(date) + k)"
  ),
  fixed = c("'2023-03-12'", "as.Date('2023/3/12')", "as.Date('12.03.23', '%d.%m.%y')"),
  arithmetic = c("+", "-", "*", "/", "%%", "%/%"),
  `function` = c("abs", "floor", "ceiling", "trunc", "sign", "sin", "atan", "tanh", "plogis"),
  summary = c("mean", "median", "sd", "var", "max", "sum", "IQR", "mad"),
  comparison = c("==", "!=", "<", "<=", ">", ">="),
  condition = c(
    "inside", "awake", "<column> <comparison> <constant>", "<number> <comparison> <number>",
    "<condition> & <condition>", "<condition> | <condition>", "!<condition>", "(<condition>)",
    "xor(<condition>, <condition>)", "is.na(<number>)", "is.na(spot)", "place == 'home'",
    "spot != \"in\"", "place %in% c('home', 'work')", "spot %in% c('in', NA)", "awake == TRUE",
    "<column> %in% 1:7", "<column> %% 7 %in% c(0, 6)", "mood %in% seq(1, 5, by = 2)", "k == '1'",
    "<full> > quantile(<full>, 0.3)", "as.logical(<column>)", "startsWith(place, 'wo')",
    "ordered(k) >= 1", "toupper(place) == 'WORK'", "day %in% -1:4 + 1 > 1",
    "grepl('^h|rk$', place)", "grepl('UT', spot, ignore.case = TRUE)", "is.element(mood, 2:3)",
    "substr(place, 2, 2) == 'o'", "paste0(place, k) == 'home1'", "paste(awake) == 'NA'",
    "<date> <comparison> <fixed>", "<fixed> <comparison> <date>", "<date> <comparison> <date>",
    "written <comparison> '2023-03-20'", "date - start > 7", "format(<date>, '%u') %in% 6:7",
    "weekdays(<date>) %in% c('Saturday', 'Sunday')", "date %in% (as.Date('2023-03-12') + 0:9)"
  ),
  factor = c(
    "factor(k)", "factor(place)", "as.factor(mood)", "factor(day %/% 8)", "factor(awake)",
    "cut(<full>, 3)", "cut(age, c(20, 30, 50, 70))", "cut(day, c(1, 7, 21), include.lowest = TRUE)",
    "cut(day, breaks = seq(1, 21, 10), right = FALSE, include = TRUE)",
    "cut(x, quantile(x, 0:3 / 3), labels = c('low', 'mid', 'high'))", "cut(x, c(-Inf, 0, Inf))",
    "relevel(factor(place), ref = 'work')", "relevel(factor(k), 2)", "ordered(place)",
    "factor(place, levels = c('work', 'home'))", "factor(k, 2:0, c('a', 'b', 'a'))",
    "interaction(inside, k)", "addNA(spot)", "C(factor(place), contr.sum)",
    "C(factor(k), contr.helmert)", "C(factor(k), contr.SAS)", "C(factor(k), base = 3)",
    "factor(paste(spot, inside, sep = '_'))", "factor(band)", "as.factor(grade)",
    "interaction(grade, inside)", "factor(weekdays(<date>, TRUE))", "factor(months(<date>))",
    "cut(date, as.Date(c('2023-03-01', '2023-03-20', '2023-05-01')))",
    "C(factor(k), contr.treatment(3))", "C(factor(k + 1), contr.treatment(3, base = 2))",
    "C(factor(place), contr.treatment, base = 2)", "C(factor(k), contr.sum(3))",
    "C(factor(place), helmert)", "C(factor(k), contr.poly, 1)"
  ),
  basis = c(
    "poly(<full>, 2)", "poly(<column>, degree = 3, raw = TRUE)", "ns(<full>, df = 3)", "ns(mood, 2)",
    "ns(day, knots = c(7, 14))", "ns(age, 3, Boundary.knots = c(25, 60))", "bs(<full>, df = 5)",
    "bs(day, knots = 10, degree = 1)", "bs(x, df = 4, Boundary.knots = c(-1, 1))", "ns(x)",
    "scale(<column>)", "scale(<column>, scale = FALSE)", "scale(age, FALSE)", "scale(age, 40, 10)"
  ),
  term = c(
    "<column>", "place", "spot", "inside", "factor(k)", "I(<number>)", "I(<condition>)", "<factor>",
    "<basis>", "ifelse(<condition>, 'yes', 'No')", "cut(age, 4, labels = FALSE)", "band"
  ),
  plain = c("day", "x", "age", "place", "inside", "factor(k)", "I(x > 0)", "poly(day, 2)"),
  terms = c(
    "<plain>", "<plain>", "<terms> <joint> <terms>", "<terms> <joint> <term>", "(<terms>)",
    "(<plain> + x + place)^2", "<plain> * day - day", "<wide> + <wide> + <wide>:<wide>"
  ),
  wide = c("place", "factor(k)", "poly(day, 2)"),
  joint = c("+", "+", "+", ":", "*", "/", "%in%"),
  formula = c(
    "I(<number>)", "I(<number> <arithmetic> <number>)", "I(<condition>)", "<term>", "<factor>",
    "<basis>", "<terms> <joint> <terms>", "0 + <terms> <joint> <terms>", "<term> + <terms> - 1",
    "<term> + <term>", "<column> <comparison> <constant>"
  )
)
expand <- function(text, depth = 0) {
  while (length(slot <- regmatches(text, regexpr("<[a-z]+>", text)))) {
    name <- gsub("[<>]", "", slot)
    is_deep <- depth > 2 && name %in% c("number", "condition", "terms")
    chosen <- sample(if (is_deep) rules[[name]][1:2] else rules[[name]], 1)
    text <- sub(slot, expand(chosen, depth + 1), text, fixed = TRUE)
  }
  text
}

# Each column is kept, in order, as a sum with another weight for each row. So a wrong entry, and
# rows or columns that have changed places, would show.
answer <- function(text) {
  frame <- suppressWarnings(model.frame(as.formula(paste("~", text)), table, drop.unused.levels = TRUE))
  matrix <- model.matrix(attr(frame, "terms"), frame)
  kept <- as.integer(rownames(matrix))
  varies <- vapply(frame, function(column) NROW(unique(column)) > 1, TRUE)
  stopifnot(all(abs(matrix) < 1e9), all(varies), length(kept) > 40, ncol(matrix) %in% 1:20)
  list(
    formula = text, rows = length(kept), rank = qr(matrix)$rank,
    sums = I(unname(colSums(matrix * sin(kept)))),
    fitted = sum(qr.fitted(qr(matrix), cos(kept^2))^2)
  )
}
answers <- list()
while (length(answers) < count) {
  text <- expand("<formula>")
  answers[[text]] <- tryCatch(answer(text), error = function(error) NULL)
}
lines <- vapply(answers, jsonlite::toJSON, "", auto_unbox = TRUE, digits = I(10))
writeLines(lines, file.path(folder, "answers.jsonl"))
