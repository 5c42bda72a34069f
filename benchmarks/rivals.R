# P-values of limma-voom and edgeR: Rscript rivals.R FOLDER [method ...]
# FOLDER has counts.tsv and samples.tsv. With two conditions, the null is no difference at any time.
suppressMessages({library(limma); library(edgeR); library(splines)})
arguments <- commandArgs(TRUE)
counts <- as.matrix(read.delim(file.path(arguments[1], "counts.tsv"), header = FALSE))
samples <- read.delim(file.path(arguments[1], "samples.tsv"))
n_times <- length(unique(samples$time))

# The tests of tl.responses: an F test of each course, and each time against the first.
courses <- function() {
  design <- model.matrix(~ 0 + condition + condition:factor(time), samples)
  fit <- eBayes(lmFit(voom(calcNormFactors(DGEList(counts)), design), design))
  for (condition in unique(samples$condition)) {
    times <- which(startsWith(colnames(design), paste0("condition", condition, ":")))
    for (time in times) topTable(fit, time, number = Inf, sort.by = "none")
    pvalues <- topTable(fit, times, number = Inf, sort.by = "none")$P.Value
  }
  pvalues
}

run <- function(method) {
  if (method == "courses") return(courses())
  by_time <- if (method == "cosinor") {
    model.matrix(~ cos(pi * samples$time / 12) + sin(pi * samples$time / 12))
  } else if (method == "splines") {
    model.matrix(~ ns(samples$time, df = max(min(n_times %/% 2, 6), 2)))
  } else {
    model.matrix(~ factor(samples$time))
  }
  other <- samples$condition != samples$condition[1]
  design <- if (any(other)) cbind(by_time, by_time * other) else by_time
  tested <- seq(if (any(other)) ncol(by_time) + 1 else 2, ncol(design))
  colnames(design) <- seq_len(ncol(design))
  data <- calcNormFactors(DGEList(counts))
  if (method == "edgeR") {
    return(glmQLFTest(glmQLFit(estimateDisp(data, design), design), coef = tested)$table$PValue)
  }
  fit <- eBayes(lmFit(voom(data, design), design))
  topTable(fit, tested, number = Inf, sort.by = "none")$P.Value
}

seconds <- system.time(pvalues <- sapply(arguments[-1], run))[["elapsed"]]
write.table(pvalues, file.path(arguments[1], "pvalues.tsv"), sep = "\t", row.names = FALSE)
cat(seconds)
