# Writes limma.tsv and limma_priors.tsv: Rscript make_limma.R (limma 3.54).
library(limma)
set.seed(1)
design <- expand.grid(replicate = 1:2, time = c(0, 1, 2, 4, 8), condition = c("a", "b"))
n <- 400
sd <- sqrt(0.05 * 6 / rchisq(n, 6))
y <- matrix(rnorm(n * nrow(design)), n) * sd + rnorm(n, 8, 2)
y <- y + matrix(rnorm(n * 5, 0, 0.5), n)[, as.integer(factor(design$time))]
y <- y + outer(rnorm(n), design$condition == "b")
y[1:80, ] <- y[1:80, ] + outer(rnorm(80, 0, 0.8), design$condition == "b" & design$time >= 2)
y <- round(y, 3)
colnames(y) <- paste(design$condition, design$time, design$replicate, sep = "_")

interaction_test <- function(formula) {
  x <- model.matrix(formula, design)
  fit <- eBayes(lmFit(y, x))
  list(fit = fit, table = topTable(fit, grep(":", colnames(x)), number = Inf, sort.by = "none"))
}
plain <- interaction_test(~ condition * factor(time))
paired <- interaction_test(~ factor(replicate) + condition * factor(time))
df <- rep(c(1, 2, 5, 10), length.out = n)
s2 <- signif(sd^2 * rchisq(n, df) / df, 6)
squeezed <- squeezeVar(s2, df)
results <- data.frame(
  F = plain$table$F, p = plain$table$P.Value, paired_p = paired$table$P.Value,
  posterior = plain$fit$s2.post, s2 = s2, df = df, squeezed = squeezed$var.post
)
write.table(cbind(y, signif(results, 9)), "limma.tsv", sep = "\t", quote = FALSE, row.names = FALSE)
priors <- data.frame(df = squeezed$df.prior, var = squeezed$var.prior)
write.table(priors, "limma_priors.tsv", sep = "\t", quote = FALSE, row.names = FALSE)
