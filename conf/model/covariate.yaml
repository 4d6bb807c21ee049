_target_: simstudy.generative_models.covariate.Covariate
