# Writes recorded.csv. The tests only read that file: Rscript tests/record_from_r.R
suppressMessages({library(robustbase); library(quantreg); library(sandwich)})
rows <- list()
keep <- function(key, values) {
  rows[[key]] <<- paste(c(key, sprintf("%.13g", values)), collapse = ",")
}
packages <- c("robustbase", "quantreg", "sandwich")
versions <- sapply(packages, function(name) paste(name, packageVersion(name)))
keep(paste("versions:", paste(versions, collapse = "; ")), c())

t <- seq(-9, 9, by = 0.37)
constants <- list(
  bisquare = 4.685061, hampel = c(1.5, 3.5, 8), welsh = 2.11, optimal = 1.060158,
  lqq = c(1.4734, 0.9823, 1.5)
)
for (name in names(constants)) {
  keep(paste0("psi ", name), Mpsi(t, constants[[name]], name))
  keep(paste0("chi ", name), Mchi(t, constants[[name]], name))
  set.seed(1)
  fit <- lmrob(Y ~ ., coleman, control = lmrob.control(psi = name, nResample = 5000, best.r.s = 20))
  keep(paste0("coleman ", name), c(fit$scale, coef(fit), sqrt(diag(vcov(fit)))))
}

keep("qn", sapply(2:24, function(n) Qn(MASS::chem[1:n])))
keep("sn", sapply(2:24, function(n) Sn(MASS::chem[1:n])))
keep("lad stderr", summary(rq(Y1 ~ X1 + X2 + X3 + X4, data = pulpfiber), se = "nid")$coef[, 2])

large <- lmrob(stack.loss ~ ., stackloss)
small <- lmrob(stack.loss ~ Air.Flow, stackloss)
keep("nested", c(anova(large, small)[2, 2], anova(large, small, test = "Deviance")[2, 2]))

for (set in list(list("stackloss", stack.loss ~ ., stackloss), list("wood", y ~ ., wood),
                 list("starsCYG", log.light ~ ., starsCYG), list("coleman", Y ~ ., coleman))) {
  h <- (nrow(set[[3]]) + ncol(set[[3]]) + 1) %/% 2
  fit <- MASS::lqs(set[[2]], set[[3]], method = "lqs", quantile = h, nsamp = "exact")
  keep(paste0("lms ", set[[1]]), sort(residuals(fit)^2)[h])
}

i <- 0:61
pulp <- transform(pulpfiber, a = factor(i %% 3), b = factor(i^2 %/% 7 %% 2))
ls <- lm(Y1 ~ X1 + X2 + X3 + X4, pulp)
keep("ls hc2", vcovHC(ls, "HC2"))
keep("ls cluster hc2", vcovCL(ls, cluster = i^2 %/% 11 %% 12, type = "HC2"))
keep("ls influence", c(hatvalues(ls), rstandard(ls), cooks.distance(ls)))
keep("ls dfbeta", dfbeta(ls))
keep("ls f", unlist(anova(lm(Y1 ~ I(X2 - X3) + X4, pulp), ls)[2, c("F", "Pr(>F)")]))
full <- lm(Y1 ~ X4 + a * b, pulp)
gain <- function(small, large) anova(lm(small, pulp), lm(large, pulp), full)[2, "F"]
keep("ls type II", c(
  drop1(full, test = "F")["X4", "F value"], gain(Y1 ~ X4 + b, Y1 ~ X4 + a + b),
  gain(Y1 ~ X4 + a, Y1 ~ X4 + a + b), drop1(full, test = "F")["a:b", "F value"]
))
smdm <- function(formula) lmrob(formula, pulp, setting = "KS2014")
keep("smdm deviance", anova(smdm(Y1 ~ X1 + X2 + X3 + X4), smdm(Y1 ~ X3 + X4), test = "Dev")[2, 2])
writeLines(unlist(rows), "tests/recorded.csv")
