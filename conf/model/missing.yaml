_target_: simstudy.generative_models.missing.Missing
