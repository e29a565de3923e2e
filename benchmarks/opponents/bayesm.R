# One chain of bayesm's rhierMnlRwMixture on one of its panels, under its default tuning, and its default priors but Amu.
#
#   Rscript bayesm.R FOLDER PANEL HOUSEHOLDS                                 writes the first households' choices.csv
#   Rscript bayesm.R FOLDER PANEL HOUSEHOLDS COMPONENTS AMU DRAWS KEEP SEED  writes SEED.csv, a row a draw, and the seconds
#
# The margarine sample is that of Rossi, Allenby and McCulloch (2005): six brands, and households with five purchases or more.

library(bayesm)
given <- commandArgs(trailingOnly = TRUE)
count <- as.integer(given[3])

if (given[2] == "camera") {
  data(camera)
  inputs <- list(p = 5, lgtdata = head(camera, count))
} else {
  data(margarine)
  brands <- c(1:5, 7)
  bought <- margarine$choicePrice[margarine$choicePrice$choice %in% brands, ]
  bought <- bought[ave(bought$choice, bought$hhid, FUN = length) >= 5, ]
  homes <- margarine$demos[match(head(unique(bought$hhid), count), margarine$demos$hhid), ]
  panel <- lapply(homes$hhid, function(home) {
    own <- bought[bought$hhid == home, ]
    X <- createX(p = 6, na = 1, nd = NULL, Xa = log(as.matrix(own[, 2 + brands])), Xd = NULL, INT = TRUE, base = 1)
    colnames(X) <- c(names(own)[2 + brands[-1]], "log_price")
    list(y = match(own$choice, brands), X = X)
  })
  traits <- scale(cbind(log_income = log(homes$Income), family_size = homes$Fam_Size), scale = FALSE)
  inputs <- list(p = 6, lgtdata = panel, Z = traits)
}

if (length(given) == 3) {
  tables <- lapply(seq_along(inputs$lgtdata), function(household) {
    own <- inputs$lgtdata[[household]]
    rows <- expand.grid(alternative = seq_len(inputs$p), occasion = seq_along(own$y), household = household)
    rows <- cbind(rows, chosen = rows$alternative == own$y[rows$occasion], own$X)
    if (is.null(inputs$Z)) rows else cbind(rows, inputs$Z[rows$household, ])
  })
  write.csv(do.call(rbind, tables), file.path(given[1], "choices.csv"), row.names = FALSE)
  quit()
}

settings <- as.list(setNames(as.numeric(given[-(1:3)]), c("components", "precision", "draws", "keep", "seed")))
set.seed(settings$seed)
began <- proc.time()[["elapsed"]]
found <- rhierMnlRwMixture(
  Data = inputs,
  Prior = list(ncomp = settings$components, Amu = settings$precision),
  Mcmc = list(R = settings$draws, keep = settings$keep, nprint = 0)
)
writeLines(format(proc.time()[["elapsed"]] - began), file.path(given[1], paste0(settings$seed, ".seconds")))

# The mixture's mean and SD do not depend on the components' labels.
moments <- t(sapply(seq_along(found$nmix$compdraw), function(draw) {
  parts <- found$nmix$compdraw[[draw]]
  share <- found$nmix$probdraw[draw, ]
  means <- sapply(parts, function(part) part$mu)
  variances <- sapply(parts, function(part) colSums(solve(part$rooti)^2))
  mean <- drop(means %*% share)
  c(mean, sqrt(drop((variances + (means - mean)^2) %*% share)))
}))
write.csv(cbind(moments, unclass(found$Deltadraw)), file.path(given[1], paste0(settings$seed, ".csv")), row.names = FALSE)
