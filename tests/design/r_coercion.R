# Stores what R makes of every operator and function on every type, or pair of types.
# Each line is an expression, then its type and values, or "error". Run from this folder.
suppressMessages({library(lme4); library(splines)})
invisible(Sys.setlocale("LC_COLLATE", "C"))

frame <- data.frame(
  b = c(TRUE, FALSE, TRUE, FALSE, TRUE, NA), k = c(1, 0, 0, 1, NA, 1),
  x = c(2.5, 1, 0, NA, -1, 2), s = c("TRUE", "1", NA, "A", "YES", "FALSE"),
  o = factor(c("1", NA, "TRUE", "0", "1", "0"), c("TRUE", "0", "1"), ordered = TRUE)
)
columns <- c("b", "k", "x", "s", "o", "factor(b)", "factor(k)")
constants <- c("TRUE", "1", '"TRUE"', '"1"', "NA")
operands <- c(columns, constants)
sets <- c(constants, "c(TRUE, FALSE)", "c(FALSE, 2)", 'c(TRUE, "A")', 'c(1, "A")', "c(0, NA)",
          "c(TRUE, NA)", 'c("TRUE", NA)', "1:0")

fill <- function(forms, left, right = "") {
  all <- expand.grid(right = right, left = left, form = forms, stringsAsFactors = FALSE)
  all <- all[all$left %in% columns | all$right %in% columns, ]
  mapply(function(form, a, b) gsub("@", b, gsub("#", a, form, fixed = TRUE), fixed = TRUE),
         all$form, all$left, all$right, USE.NAMES = FALSE)
}
operators <- c("+", "-", "*", "/", "^", "%%", "%/%", "==", "!=", "<", "<=", ">", ">=", "&", "|")
of_one <- c(
  "I", "abs", "sign", "sqrt", "exp", "expm1", "log", "log2", "log10", "log1p", "sin", "cos", "tan",
  "asin", "acos", "atan", "tanh", "asinh", "qlogis", "plogis", "qnorm", "pnorm", "floor", "ceiling",
  "trunc", "round", "is.na", "scale", "rank", "offset", "factor", "ordered", "as.factor",
  "as.ordered", "droplevels", "as.numeric", "as.integer", "as.logical", "as.character"
)
expressions <- c(
  fill(c(paste("#", operators, "@"), "pmin(#, @)", "pmax(#, @)", "log(#, @)",
         "ifelse(x > 0, #, @)"), operands, operands),
  fill(c("ave(#, @)", "ave(#, @, FUN = length)", "interaction(#, @, drop = TRUE)", "cbind(#, @)"),
       columns, columns),
  fill(c("# %in% @", "as.character(#) %in% @", "factor(#, levels = @)"), columns, sets),
  fill(c("relevel(factor(#, ordered = FALSE), ref = @)", "as.character(#) == @", "round(#, @)"),
       columns, constants),
  fill(c(paste0(of_one, "(#)"), "-#", "+#", "!#", "ifelse(#, 1, 2)", "cut(#, 2)", "ave(#)",
         "I(rank(is.na(#)))",
         paste0(c("mean", "median", "sd", "min", "max", "sum"), "(#, na.rm = TRUE)"),
         "poly(#, 2, raw = TRUE)", "bs(#, degree = 1)", "ns(#, 1)",
         "factor(#, labels = c(TRUE, FALSE))", "as.numeric(as.character(#))"), columns)
)
describe <- function(text) {
  value <- suppressWarnings(eval(str2lang(text), frame))
  if (is.character(value)) value <- factor(value)
  type <- if (is.factor(value)) paste(c("labels", levels(droplevels(value))), collapse = " ")
          else if (is.logical(value)) "logical" else "numeric"
  shown <- if (is.factor(value)) as.character(value) else signif(as.numeric(value), 10)
  paste0(type, "\t", paste(shown, collapse = " "))
}
results <- vapply(expressions, function(text) tryCatch(describe(text), error = \(e) "error"), "")
writeLines(paste0(expressions, "\t", results), "r_coercion.tsv")
