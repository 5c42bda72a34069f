# Quasi-likelihood edgeR within each cell type, and limma's interaction: Rscript by_type.R FOLDER METHOD
# FOLDER has counts.tsv, and samples.tsv with time, first and second: two factors, as 0 and 1.
suppressMessages({library(limma); library(edgeR)})
arguments <- commandArgs(TRUE)
values <- as.matrix(read.delim(file.path(arguments[1], "counts.tsv"), header = FALSE))
samples <- read.delim(file.path(arguments[1], "samples.tsv"))

within <- function(type) {
  own <- samples$second == type
  by_time <- model.matrix(~ 0 + factor(samples$time[own]))
  design <- cbind(by_time, by_time * samples$first[own])
  pvalues <- rep(NA, nrow(values))
  if (qr(design)$rank < ncol(design) || nrow(design) == ncol(design)) return(pvalues)
  data <- DGEList(values[, own])
  kept <- filterByExpr(data, design)
  data <- estimateDisp(calcNormFactors(data[kept, , keep.lib.sizes = FALSE]), design)
  pvalues[kept] <- glmQLFTest(glmQLFit(data, design), coef = ncol(by_time) + seq_len(ncol(by_time)))$table$PValue
  pvalues
}

# Of logs. A start that all conditions share has the factors at -1.
interaction <- function() {
  point <- factor(paste(samples$first, samples$second, samples$time))
  fit <- lmFit(values, model.matrix(~ 0 + point))
  weights <- sapply(unique(samples$time[samples$first >= 0]), function(time) {
    is <- function(first, second) levels(point) == paste(first, second, time)
    is(1, 1) - is(1, 0) - is(0, 1) + is(0, 0)
  })
  fit <- eBayes(contrasts.fit(fit, weights), trend = TRUE)
  cbind(fit$F.p.value, fit$coefficients, fit$t)
}

seconds <- system.time(
  found <- if (arguments[2] == "edgeR") sapply(sort(unique(samples$second)), within) else interaction()
)[["elapsed"]]
write.table(found, file.path(arguments[1], "pvalues.tsv"), sep = "\t", row.names = FALSE)
cat(seconds)
