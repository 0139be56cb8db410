# Rebuild the extract from R's survival package: Rscript _rebuild_retinopathy.R, in this folder.
eyes <- survival::retinopathy
extract <- with(eyes, data.frame(
  patient = id, treated = trt, months = futime, blind = status, onset = type, onset_age = age, risk,
  laser, treated_eye = eye
))
write.csv(extract, "retinopathy.csv", row.names = FALSE, quote = FALSE)
