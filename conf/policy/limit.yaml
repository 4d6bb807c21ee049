_target_: simstudy.generative_models.limit.Limit
