# gstat's fit and prediction on the files in the current folder.
suppressMessages(library(gstat))
stations <- read.table("stations.txt", col.names = c("x", "y", "value"))
targets <- read.table("targets.txt", col.names = c("x", "y"))
taken <- system.time({
  model <- fit.variogram(variogram(value ~ 1, ~ x + y, stations), vgm(NA, "Exp", NA, NA))
  found <- krige(value ~ 1, ~ x + y, stations, targets, model, debug.level = 0)
})
write.table(cbind(found$var1.pred, sqrt(found$var1.var)), "answer.txt", row.names = FALSE, col.names = FALSE)
cat(taken[["elapsed"]], "\n")
