# Writes array_weights.tsv: Rscript make_array_weights.R (limma 3.54).
library(limma)
set.seed(2)
time <- rep(1:5, each = 3)
n <- 300
sd <- outer(sqrt(0.05 * 6 / rchisq(n, 6)), exp(rnorm(15, 0, 0.4)))
y <- round(8 + matrix(rnorm(n * 15), n) * sd + matrix(rnorm(n * 5), n)[, time], 2)
weights <- arrayWeights(y, model.matrix(~ factor(time)), method = "reml")
write.table(rbind(time, signif(weights, 6), y), "array_weights.tsv", sep = "\t", row.names = FALSE, col.names = FALSE)
